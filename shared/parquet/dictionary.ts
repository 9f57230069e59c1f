/** A column gets a dictionary if fewer than this share of a sample of its values are distinct. */
const MAX_DISTINCT_SHARE = 0.9
const SAMPLE_SIZE = 2048

export interface Dictionary {
  /** In the order of their first use. */
  values: unknown[]
  /** Each value's place among them. */
  codes: Int32Array
}

/** `null` if too few values repeat for it to pay. */
export function dictionaryOf(values: readonly unknown[]): Dictionary | null {
  if (!hasRepeats(values)) return null
  const codeOf = new Map<unknown, number>()
  const codes = new Int32Array(values.length)
  for (let i = 0; i < values.length; i++) {
    const value = values[i]
    let code = i > 0 && value === values[i - 1] ? codes[i - 1] : codeOf.get(value)
    if (code === undefined) {
      code = codeOf.size
      codeOf.set(value, code)
    }
    codes[i] = code
  }
  return { values: [...codeOf.keys()], codes }
}

function hasRepeats(values: readonly unknown[]): boolean {
  const step = Math.ceil(values.length / SAMPLE_SIZE)
  const sample: unknown[] = []
  for (let i = 0; i < values.length; i += step) sample.push(values[i])
  return new Set(sample).size < sample.length * MAX_DISTINCT_SHARE
}
