import { changesBetween } from '../../lake/changes.ts'
import { type Commit, EMPTY_COMMIT, rejectsOf } from '../../lake/commit.ts'
import { publishedRejectsKey } from '../../lake/rejects.ts'
import type { ObjectInfo, Store } from '../../storage/store.ts'
import { type Dimension, isOfKind } from '../../tables/registry.ts'
import type { Content, Edit } from './edits.ts'
import { publishedKey } from './paths.ts'
import { songSources, songYearsOf } from './song-edits.ts'

const PUBLISHED = ['tables/', 'rejects/']

/**
 * Compares all that is published with the commit. It finds the files that are missing or stray, and those
 * written since `trustedBefore`, which must be read to tell. So each file is read once, not at every check.
 */
export async function* findRepairs(lake: Store, commit: Commit, trustedBefore: number): AsyncGenerator<Edit> {
  const standing = new Map<string, ObjectInfo>()
  for (const prefix of PUBLISHED) for await (const file of lake.list(prefix)) standing.set(file.key, file)

  for await (const [key, content] of wantedFiles(lake, commit)) {
    const file = standing.get(key)
    standing.delete(key)
    if (file && file.modifiedAt < trustedBefore) continue
    yield { key, version: file?.version ?? null, content, isRepair: true }
  }
  for (const { key, version } of standing.values()) yield { key, version, content: null, isRepair: true }
}

async function* wantedFiles(lake: Store, commit: Commit): AsyncGenerator<[key: string, content: Content]> {
  for await (const { table, partition, after } of changesBetween(lake, EMPTY_COMMIT, commit)) {
    for (const file of after) {
      if (!isOfKind(table, 'song')) yield [publishedKey(table, partition, file.name), { copyOf: file.key }]
      else
        for (const [key, rows] of await songSources(
          lake,
          songYearsOf(commit, table as Dimension).of(partition),
          file,
        ))
          yield [key, { songs: rows }]
    }
  }
  for await (const [name, { key }] of rejectsOf(lake, commit).entries()) {
    yield [publishedRejectsKey(name), { copyOf: key }]
  }
}
