export interface ObjectInfo {
  /** Relative to the store's root, with `/` between its parts. */
  key: string
  size: number
  /** Opaque. It changes whenever the content does, and may change when it does not. */
  version: string
  /** Epoch milliseconds. */
  modifiedAt: number
  /** From `stat` only: the bucket keeps, or has kept, old versions of what is replaced or deleted. */
  isVersioned?: true
}

export interface WholeObject {
  bytes: Uint8Array
  version: string
}

export interface StreamedObject {
  version: string
  /**
   * Gives exactly that version's bytes or throws: never a short or mixed file. Iterate it once. Each chunk is
   * valid only until the next is asked for.
   */
  chunks: AsyncIterable<Uint8Array>
}

/** Some of the names directly in a folder, in byte order. Those of folders end in `/`. */
export interface FolderPage {
  names: string[]
  /** Asks for the next page. The last page has none. */
  next?: string
}

export interface Access {
  /** Reads a public bucket as nobody: no credentials are looked up, and no region needs to be set. */
  unsigned?: boolean
  /** Gives up on a request within seconds, for a caller that can do without the answer. */
  impatient?: boolean
}

/** The version that a key must have for a write to go ahead; `null` if it must not exist. */
export interface Condition {
  version: string | null
  /** Spares a folder the wait for its disk. A power cut soon after may then lose the file, or cut it short. */
  mayBeLost?: boolean
}

/**
 * The part of S3 that the pipeline relies on. Reads and listings see every finished write, and a write
 * replaces an object whole. A write that throws may still have landed, even with a `ConflictError`,
 * since a retry can collide with its own first attempt.
 */
export interface Store {
  /** Where the root is, for messages: a path or an `s3://` URL. */
  readonly location: string
  /** Like `open` and `stat`, answers `null` for a key that does not exist. */
  get(key: string): Promise<WholeObject | null>
  open(key: string): Promise<StreamedObject | null>
  stat(key: string): Promise<ObjectInfo | null>
  /** Every object whose key starts with `prefix`, which need not end at a `/`, and sorts after `after`, in byte order. */
  list(prefix: string, after?: string): AsyncIterable<ObjectInfo>
  /** One level of a folder, whose key is empty or ends in `/`, in one request. */
  listFolder(folder: string, next?: string): Promise<FolderPage>
  /** Returns the new version. Throws `ConflictError` if the condition does not hold. */
  put(key: string, bytes: Uint8Array, condition?: Condition): Promise<string>
  /** Throws `ConflictError` if the key has another version. A key that is already gone is no error. */
  deleteVersion(key: string, version: string): Promise<void>
  /** Takes any number of keys, present or not, and throws if one could not be deleted. */
  delete(keys: readonly string[]): Promise<void>
  /** Deletes what interrupted writes have left, if a store can have any. A write that is under way then fails. */
  discardUnfinishedWrites?(): Promise<void>
  /** When its machine last started, in epoch milliseconds, if a store can lose the writes that allow it. */
  bootedAt?(): number
}

export function isS3Url(location: string): boolean {
  return /^s3:\/\//i.test(location)
}
