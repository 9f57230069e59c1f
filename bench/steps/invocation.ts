// One step, alone in a process: node invocation.js INVOCATION_AS_JSON

import { STEPS } from '../../shared/run/perform.ts'
import { FAN_OUTS, type FanOutName, type StepName } from '../../shared/run/steps.ts'
import { createPipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import { FolderStore } from '../../shared/storage/folder.ts'

export interface Invocation {
  raw: string
  lake: string
  run: Run
  step: StepName | FanOutName
  batch: number
}

const { raw, lake, run, step, batch }: Invocation = JSON.parse(process.argv[2] ?? '')
const pipeline = createPipeline({ raw: new FolderStore(raw), lake: new FolderStore(lake) })
console.log(JSON.stringify((await { ...STEPS, ...FAN_OUTS }[step](pipeline, run, batch)) ?? null))
