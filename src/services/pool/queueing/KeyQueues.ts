import { Heap } from "../../slots/Heap.js"
import type { Entry } from "../tasks/Entry.js"

interface Key {
  holders: number
  blocked: Heap<Entry> | undefined
}

const byAge = (a: Entry, b: Entry): boolean => a.id < b.id

/** Hands each key to its tasks, the oldest first, as their `perKey` allows. Nothing is kept for a key that nobody holds. */
export class KeyQueues {
  private readonly keys = new Map<string, Key>()

  constructor(private readonly onGranted: (entry: Entry) => void) {}

  get size(): number {
    return this.keys.size
  }

  /** Gives `entry` its key, or queues it for the key and answers `false`. */
  take(entry: Entry): boolean {
    const key = entry.key === null || entry.details?.holdsKey ? undefined : this.keys.get(entry.key)
    const first = key?.blocked?.peek()
    if (key === undefined || (key.holders < entry.more.perKey && (first === undefined || byAge(entry, first)))) {
      this.seize(entry)
      return true
    }
    key.blocked ??= new Heap(byAge)
    key.blocked.push(entry)
    return false
  }

  /** Holds the key even past `perKey`, so that nothing new starts until `entry` has stopped. */
  seize(entry: Entry): void {
    if (entry.key === null || entry.more.holdsKey) return
    entry.more.holdsKey = true
    const key = this.keys.get(entry.key)
    if (key === undefined) this.keys.set(entry.key, { holders: 1, blocked: undefined })
    else key.holders++
    this.dequeue(entry)
  }

  dequeue(entry: Entry): void {
    const key = entry.key !== null && entry.heapIndex >= 0 ? this.keys.get(entry.key) : undefined
    if (key === undefined) return
    key.blocked?.remove(entry)
    // The task behind it may have a larger `perKey`.
    this.admit(key)
  }

  /** Does nothing if `entry` does not hold its key. */
  release(entry: Entry): void {
    if (entry.key === null || !entry.details?.holdsKey) return
    entry.details.holdsKey = false
    const key = this.keys.get(entry.key) as Key
    key.holders--
    this.admit(key)
    if (key.holders === 0) this.keys.delete(entry.key)
  }

  private admit(key: Key): void {
    for (let next = key.blocked?.peek(); next && key.holders < next.more.perKey; next = key.blocked?.peek()) {
      key.blocked?.pop()
      key.holders++
      next.more.holdsKey = true
      this.onGranted(next)
    }
  }
}
