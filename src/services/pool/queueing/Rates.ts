import type { Timer, Timers } from "../../slots/Timers.js"
import type { Rate } from "../../values/Rate.js"
import type { Entry } from "../tasks/Entry.js"
import { TaskList } from "./TaskList.js"

/**
 * A sliding window of starts. A permit is reserved first, and its window runs only from the real start, so that no
 * delay between the two can crowd a later window.
 */
export class Window {
  reserved = 0
  private times: Array<number> = []
  private expired = 0

  constructor(private readonly rate: Rate) {}

  free(now: number): number {
    while ((this.times[this.expired] ?? Infinity) + this.rate.window <= now) this.expired++
    if (this.expired * 2 > this.times.length) {
      this.times = this.times.slice(this.expired)
      this.expired = 0
    }
    return this.rate.starts - this.reserved - (this.times.length - this.expired)
  }

  /** When the next used permit comes back; `Infinity` while all are only reserved. */
  get nextFree(): number {
    return (this.times[this.expired] ?? Infinity) + this.rate.window
  }

  /** Ends a reservation: used at `startedAt`, or else handed back. */
  settle(startedAt: number | undefined): void {
    this.reserved--
    if (startedAt !== undefined) this.times.push(startedAt)
  }
}

interface KeyWindow {
  readonly window: Window
  readonly list: TaskList
  timer: Timer | undefined
}

/** A window for each key, and a queue of the tasks that wait for it. */
export class KeyRates {
  private readonly windows = new Map<string | null, KeyWindow>()
  private sweepAt = 64

  constructor(
    private readonly rate: Rate,
    private readonly timers: Timers,
    private readonly onPermit: (entry: Entry) => void,
  ) {}

  /** Calls `onPermit`, now or later, once a permit is reserved for `entry`. */
  request(entry: Entry): void {
    let ofKey = this.windows.get(entry.key)
    if (ofKey === undefined) {
      if (this.windows.size >= this.sweepAt) this.sweep()
      ofKey = { window: new Window(this.rate), list: new TaskList(), timer: undefined }
      this.windows.set(entry.key, ofKey)
    }
    ofKey.list.push(entry)
    this.admit(ofKey)
  }

  dequeue(entry: Entry): void {
    const ofKey = this.windows.get(entry.key) as KeyWindow
    ofKey.list.remove(entry)
    this.admit(ofKey)
  }

  settle(entry: Entry, startedAt: number | undefined): void {
    const ofKey = this.windows.get(entry.key) as KeyWindow
    ofKey.window.settle(startedAt)
    this.admit(ofKey)
  }

  private admit(ofKey: KeyWindow): void {
    const { window, list } = ofKey
    const now = this.timers.now()
    this.timers.cancel(ofKey.timer)
    while (list.first !== undefined && window.free(now) > 0) {
      const entry = list.first
      list.remove(entry)
      window.reserved++
      this.onPermit(entry)
    }
    if (list.first === undefined || window.nextFree === Infinity) return
    ofKey.timer = this.timers.after(window.nextFree - now, () => this.admit(ofKey))
  }

  /** Drops spent windows whenever the keys have doubled. A timer for each would keep an idle process alive. */
  private sweep(): void {
    const now = this.timers.now()
    for (const [key, { window, list }] of this.windows) {
      if (list.first === undefined && window.free(now) === this.rate.starts) this.windows.delete(key)
    }
    this.sweepAt = Math.max(64, this.windows.size * 2)
  }
}
