import { writeTables } from '../shared/steps/publish/apply.ts'
import { handlePublishing } from './support/publishing.ts'

export const handler = handlePublishing(writeTables)
