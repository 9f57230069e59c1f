import { memoize } from '../../memoize.ts'
import { foldKey } from '../../values/text.ts'
import { JsonObject, type TopObject } from './parse.ts'
import type { TokenReader } from './tokens.ts'

/** An object's keys, and for each the number of its leaf or, if its value is an object too, that one's shape. */
export interface Shape {
  keys: string[]
  members: (Shape | number)[]
}

export const fold = memoize(foldKey)

/** A record on the fast path. It stands for the last one read of its shape, and makes a value only when asked. */
export class ShapedObject implements TopObject, Shape {
  readonly keys: string[]
  readonly members: Shape['members']
  readonly layers: TopObject['layers']
  readonly separator: TopObject['separator']
  readonly tokens: TokenReader

  constructor(shape: Shape & Pick<TopObject, 'layers' | 'separator'>, tokens: TokenReader) {
    this.keys = shape.keys
    this.members = shape.members
    this.layers = shape.layers
    this.separator = shape.separator
    this.tokens = tokens
  }

  valueAt(index: number): unknown {
    return assemble(this.members[index] as Shape | number, this.tokens)
  }

  /** What folded keys lead to from a member. Null if nothing, and `undefined` if only the values can tell. */
  memberAt(index: number, path: readonly string[]): Shape | number | null | undefined {
    let member = this.members[index]
    for (const wanted of path) {
      if (typeof member !== 'object') return undefined
      const { keys, members } = member
      const found = members.filter((_, i) => fold(keys[i] as string) === wanted)
      if (found.length !== 1) return found.length === 0 ? null : undefined
      member = found[0]
    }
    return member
  }
}

function assemble(member: Shape | number, tokens: TokenReader): unknown {
  return typeof member === 'number' ? tokens.valueAt(member) : assembleObject(member, tokens)
}

function assembleObject({ keys, members }: Shape, tokens: TokenReader): JsonObject {
  return new JsonObject(
    keys,
    members.map((member) => assemble(member, tokens)),
  )
}
