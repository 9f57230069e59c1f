/** Ids start with the time, so they sort by age. All that were made before an instant sort before this. */
export function idPrefixAt(instant: number): string {
  return new Date(instant).toISOString().replace(/[-:.]/g, '')
}

/** The instant at which the first id in a key was made. */
export function instantIn(key: string): number {
  const [, year, month, day, hour, minute, second, ms] =
    key.match(/(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(\d{3})Z/) ?? []
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}.${ms}Z`)
}
