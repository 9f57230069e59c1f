import { Unusable } from '../values/convert.ts'
import { quote } from '../values/text.ts'
import { LIMITS } from './json/limits.ts'
import { copyOf, JsonObject, parseScanned, scanObject, type TopObject } from './json/parse.ts'
import { fold, ShapedObject } from './json/shapes.ts'
import { follow, UNTOLD, untyped } from './json/values.ts'

/** The layer of a key whose content has been laid over the record. */
export const UNWRAPPED = -1

const OPENS_AS_JSON = /^\s*[{[]/
const BASE_64 = /^[\w+/\r\n-]+={0,2}\s*$/

export type Visit = (record: TopObject | Unusable) => void

/** Which element of each list a record comes from. A list is named by its key and those of the lists around it. */
type Places = Map<string, number>

/** Lays what stands under some keys over the record. The outer keys stay, in a lower layer. */
export class Unwrapper {
  /** Of the record that is being visited. */
  readonly places: Places = new Map()
  readonly #wrappers: readonly string[]
  /** Null if the values have to be looked at. */
  readonly #byShape = new WeakMap<ShapedObject, ShapedObject | null>()

  constructor(wrappers: readonly string[]) {
    this.#wrappers = wrappers
  }

  /** Visits each record that an object gives. Of a list that `only` has a place in, it takes that element alone. */
  each(object: TopObject, visit: Visit, only?: Places): void {
    if (this.#wrappers.length === 0) visit(object)
    else if (object instanceof ShapedObject && this.#shapeOf(object))
      visit(this.#shapeOf(object) as ShapedObject)
    else this.#unwrap(copyOf(object), 0, visit, only)
  }

  #shapeOf(object: ShapedObject): ShapedObject | null {
    let flat = this.#byShape.get(object)
    if (flat !== undefined) return flat
    flat = object
    for (const [depth, wrapper] of this.#wrappers.entries()) {
      const found = find(flat, wrapper)
      const inner: ReturnType<ShapedObject['memberAt']> = found && flat.memberAt(found.index, found.path)
      if (!found || inner === null) continue
      // DynamoDB's typed text and null look like objects.
      if (typeof inner !== 'object' || inner.keys.join() === 'S' || inner.keys.join() === 'NULL') {
        flat = null
        break
      }
      const members: ShapedObject['members'] = [...flat.members, ...inner.members]
      flat = new ShapedObject({ ...layOver(flat, found, inner.keys, depth), members }, object.tokens)
    }
    this.#byShape.set(object, flat)
    return flat
  }

  #unwrap(object: JsonObject, depth: number, visit: Visit, only?: Places, outer = ''): void {
    const wrapper = this.#wrappers[depth]
    const found = wrapper === undefined ? null : find(object, wrapper)
    if (wrapper === undefined) visit(object)
    else if (!found) this.#unwrap(object, depth + 1, visit, only, outer)
    else {
      const content = contentOf(follow(object.values[found.index], found.path))
      const isList = Array.isArray(content) && content !== UNTOLD
      const list = isList ? `${outer} ${fold(wrapper)}` : outer
      const take = (element: unknown): void => {
        const inner = isList ? contentOf(element) : (element ?? NOTHING)
        if (!(inner instanceof JsonObject)) {
          visit(unusableWrapper(wrapper))
          return
        }
        const { keys, ...rest } = layOver(object, found, inner.keys, depth)
        const values = [...object.values, ...inner.values]
        if (isList && found.path.length === 0) values[found.index] = element
        this.#unwrap(Object.assign(new JsonObject(keys, values), rest), depth + 1, visit, only, list)
      }
      const chosen = only?.get(list)
      if (!isList) take(content)
      else if (chosen !== undefined && chosen < content.length) take(content[chosen])
      else {
        for (const [place, element] of content.entries()) {
          this.places.set(list, place)
          take(element)
        }
        this.places.delete(list)
      }
    }
  }
}

const NOTHING = new JsonObject([], [])

function unusableWrapper(wrapper: string): Unusable {
  return new Unusable(
    `${quote(wrapper)} cannot be unwrapped: it holds no object, whole JSON or list of those`,
  )
}

interface Wrapper {
  index: number
  /** The folded keys that lead on from there. */
  path: string[]
}

function find({ keys, layers }: TopObject, wrapper: string): Wrapper | null {
  const whole = keys.findLastIndex((key, i) => fold(key) === fold(wrapper) && layers?.[i] !== UNWRAPPED)
  if (whole >= 0) return { index: whole, path: [] }
  const [first, ...path] = wrapper.split('.').map(fold)
  const index = path.length > 0 ? keys.findLastIndex((key) => fold(key) === first) : -1
  return index < 0 ? null : { index, path }
}

function layOver(
  outer: TopObject,
  { index, path }: Wrapper,
  inner: string[],
  depth: number,
): Omit<TopObject, 'valueAt'> {
  const layers = outer.keys.map((_, i) =>
    i === index && path.length === 0 ? UNWRAPPED : (outer.layers?.[i] ?? 0),
  )
  return {
    keys: [...outer.keys, ...inner],
    layers: [...layers, ...inner.map(() => depth + 1)],
    separator: outer.separator,
  }
}

/** The erasure's look-up asks for the same text again, once for each element of a list. */
let last: { text: string; content: unknown } = { text: '', content: null }

/** A value, or the JSON that it holds as text or in base64. */
export function contentOf(given: unknown): unknown {
  const value = untyped(given)
  if (typeof value !== 'string') return value
  if (value !== last.text) last = { text: value, content: parseText(value) }
  return last.content
}

function parseText(text: string): unknown {
  if (text.trim() === '') return null
  const json = Buffer.from(text, BASE_64.test(text) ? 'base64' : 'utf8').toString('latin1')
  if (!OPENS_AS_JSON.test(json)) return text
  // The scan starts from an object, and the text may hold a list.
  const bytes = `{"":${json}}`
  const scan = scanObject(bytes, 0, LIMITS)
  const isWhole = !scan.fault && scan.end === bytes.length && scan.members.length === 1
  return isWhole ? parseScanned(bytes, 0, scan).values[0] : text
}
