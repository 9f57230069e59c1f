import { EVENT } from '../tables/records.ts'
import { Unusable } from '../values/convert.ts'
import { FieldMapper } from './fields.ts'
import type { TopObject } from './json/parse.ts'
import type { ReadingSettings } from './records.ts'
import { type UserIdSource, userIdSourceOf } from './rules.ts'
import { Unwrapper } from './unwrap.ts'

/** Takes an object as the file has it, and which elements of its lists gave the record at hand. */
export type OtherUsers = (object: TopObject, places: Unwrapper['places']) => string[]

/** Whose a record is by our own key and by the lake's former rules. Null if those say the same as today's. */
export function otherUsersBy({ rules, formerUserIds = [] }: ReadingSettings): OtherUsers | null {
  const [today, plain] = [userIdSourceOf(rules), userIdSourceOf({})]
  const nameOf = ({ unwrap, keys }: UserIdSource): string => JSON.stringify([unwrap, keys])
  const sources = new Map(
    [plain, { ...today, keys: plain.keys }, ...formerUserIds].map((it) => [nameOf(it), it]),
  )
  sources.delete(nameOf(today))
  if (sources.size === 0) return null
  const readers = [...sources.values()].map(({ unwrap, keys }) => ({
    unwrapper: new Unwrapper(unwrap),
    fields: new FieldMapper({ user_id: EVENT.user_id }, [], { keys: { userId: keys } }),
  }))
  return (object, places) => {
    const users: unknown[] = []
    for (const { unwrapper, fields } of readers) {
      unwrapper.each(
        object,
        (record) => record instanceof Unusable || users.push(...fields.valuesFor(record, 0)),
        places,
      )
    }
    return users.filter((user) => typeof user === 'string')
  }
}
