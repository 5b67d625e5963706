import type { Entry } from "./Entry.js"

const nobody: ReadonlySet<Entry> = new Set()

/** The unfinished tasks of a pool: by age, by `unique` value, and for `whenBusy`, by key. */
export class TaskIndex {
  size = 0
  private lastId = 0
  // Linked through the tasks, so that a task with no policy is never hashed.
  private newest: Entry | undefined = undefined
  private readonly uniques = new Map<string, Entry>()
  private readonly keys = new Map<string | null, Set<Entry>>()

  constructor(private readonly byKey: boolean) {}

  add(entry: Entry): void {
    entry.id = ++this.lastId
    entry.older = this.newest
    if (this.newest !== undefined) this.newest.newer = entry
    this.newest = entry
    this.size++
    const { unique } = entry.options
    if (unique !== null && entry.details?.node?.parent === undefined) this.uniques.set(unique, entry)
    if (this.byKey) this.keys.set(entry.key, (this.keys.get(entry.key) ?? new Set<Entry>()).add(entry))
  }

  remove(entry: Entry): void {
    const { older, newer } = entry
    if (older !== undefined) older.newer = newer
    if (newer === undefined) this.newest = older
    else newer.older = older
    entry.older = entry.newer = undefined
    this.size--
    const { unique } = entry.options
    if (unique !== null && this.uniques.get(unique) === entry) this.uniques.delete(unique)
    const peers = this.byKey ? this.keys.get(entry.key) : undefined
    if (peers?.delete(entry) && peers.size === 0) this.keys.delete(entry.key)
  }

  withUnique(unique: string | null): Entry | undefined {
    return unique === null ? undefined : this.uniques.get(unique)
  }

  /** Oldest first. */
  withKey(key: string | null): ReadonlySet<Entry> {
    return this.keys.get(key) ?? nobody
  }

  /** Oldest first. */
  all(): Array<Entry> {
    const entries: Array<Entry> = []
    for (let entry = this.newest; entry !== undefined; entry = entry.older) entries.push(entry)
    return entries.reverse()
  }
}
