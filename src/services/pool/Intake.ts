import { Busy, InvalidOption, LimitExceeded } from "../Errors.js"
import { type JobOptions, keyOf, noJobOptions, resolveJobOptions } from "../Policy.js"
import { explain } from "../slots/Attempt.js"
import { show } from "../values/Text.js"
import { Entry, type Run } from "./Entry.js"
import { Family, familyOf, isAbove } from "./Family.js"
import { Line } from "./Line.js"
import type { Settings } from "./PoolSettings.js"
import type { Roster } from "./Roster.js"
import { PoolClosed } from "./Shapes.js"
import { cancelled, errorOf } from "./TaskErrors.js"
import { isOpen, type Lifecycle } from "./TaskLifecycle.js"

export interface Surroundings {
  readonly settings: Settings<unknown>
  readonly roster: Roster
  readonly lifecycle: Lifecycle
  readonly hasFinish: boolean
  /** Tasks that the slots can hold. */
  readonly places: () => number
}

/** Accepts or refuses tasks. Each way in answers with the task it was given, or with an existing one in its place. */
export class Intake {
  closed = false
  private readonly outside = new Line()

  constructor(private readonly around: Surroundings) {}

  /** Checks a task without adding it. Throws `InvalidOption`, `InvalidPayload` or `LimitExceeded`. */
  prepare(input: unknown, options: JobOptions | undefined, extra?: ReadonlyArray<string>): Entry {
    const { key, policy } = this.around.settings
    const resolved = options === undefined ? noJobOptions : resolveJobOptions(options, extra)
    return new Entry(input, keyOf(key, policy.whenBusy, input), resolved)
  }

  /**
   * Adds a task without waiting for room. What a running handler adds (`from`) is taken even when the pool is full or
   * draining. Throws `PoolClosed`, `Busy` or `LimitExceeded`.
   */
  admit(entry: Entry, from?: Run): Entry {
    const { settings, roster, lifecycle } = this.around
    const { whenBusy, perKey } = settings.policy
    if (this.closed && (from === undefined || from.stopped !== undefined)) throw new PoolClosed()
    const twin = roster.withUnique(entry.options.unique)
    if (twin !== undefined) return share(twin)
    if (this.isBusy(entry)) {
      const peers = [...roster.withKey(entry.key)]
      const open = peers.filter(isOpen)
      if (whenBusy === "skip") return share((open[0] ?? peers[0]) as Entry)
      if (whenBusy === "reject") throw new Busy({ type: null, key: settings.key === undefined ? null : entry.key })
      for (const older of open.slice(0, Math.max(0, open.length - perKey + 1))) lifecycle.cancel(older, "replaced")
    } else if (settings.rejectWhenFull && from === undefined && this.isFull()) {
      const message = `The pool is at its capacity of ${settings.capacity} waiting tasks. Try again later, or raise "capacity".`
      throw new LimitExceeded({ limit: "capacity", message })
    }
    return this.accept(entry)
  }

  /** Adds a task when there is room, in the order of the calls. One that would take no room does not wait. */
  offer(entry: Entry, onAdmit: (answer: Entry | Error) => void, from: Run | undefined): void {
    const { settings, roster } = this.around
    const crowded =
      from === undefined && !settings.rejectWhenFull && (this.outside.first !== undefined || this.isFull())
    if (crowded && !this.closed && !this.isBusy(entry) && roster.withUnique(entry.options.unique) === undefined) {
      entry.more.onAdmit = onAdmit
      this.outside.push(entry)
    } else onAdmit(this.tryAdmit(entry, from))
  }

  /** Takes back an offer that is still waiting. */
  withdraw(entry: Entry): void {
    if (entry.details?.onAdmit === undefined) return
    entry.details.onAdmit = undefined
    this.outside.remove(entry)
  }

  /** Answers the oldest waiting offer if it can, and says whether it did. */
  letOneIn(): boolean {
    const entry = this.outside.first
    if (entry === undefined || (this.isFull() && !this.closed)) return false
    const { onAdmit } = entry.more
    this.withdraw(entry)
    onAdmit?.(this.tryAdmit(entry))
    return true
  }

  /**
   * Adds a child of a task that `run` is running. Children always queue, and are taken when the pool is full or
   * closing: their parent cannot end without them. Throws `JobCancelled` once the run has been stopped or has ended.
   */
  adopt(run: Run, parent: Entry, child: Entry, awaited: boolean): Entry {
    if (parent.run !== run || run.stopped !== undefined || !isOpen(parent)) {
      const why = run.stopped === undefined ? "It has ended." : explain(run.stopped)
      throw errorOf(cancelled(child, "parent", `The attempt that added this task can add no more. ${why}`))
    }
    const family = familyOf(parent)
    const { unique } = child.options
    const twin = unique === null ? undefined : family.uniques.get(unique)
    if (twin !== undefined && awaited && isAbove(twin, parent)) {
      const message = `The task with unique value ${show(unique)} would wait for itself. Use "spawn" where tasks form a cycle.`
      throw new InvalidOption({ option: "unique", message })
    }
    // A task that was run for an attempt and did not succeed is tried again for the next one that asks.
    if (twin !== undefined && !(familyOf(twin).awaited && twin.details?.verdict !== undefined)) return share(twin)
    if (unique !== null) family.uniques.set(unique, child)
    else if (!awaited && this.around.settings.attempts > 1) {
      const earlier = family.identify(child, run)
      if (earlier !== child) return earlier
    }
    child.more.family = new Family(parent, awaited)
    family.children.add(child)
    if (this.around.hasFinish && !awaited) family.spawned.push(child)
    return this.accept(child)
  }

  private accept(entry: Entry): Entry {
    this.around.lifecycle.accept(entry)
    return entry
  }

  private tryAdmit(entry: Entry, from?: Run): Entry | Error {
    try {
      return this.admit(entry, from)
    } catch (refusal) {
      return refusal as Error
    }
  }

  private isFull(): boolean {
    return this.around.roster.size >= this.around.settings.capacity + this.around.places()
  }

  private isBusy(entry: Entry): boolean {
    const { whenBusy, perKey } = this.around.settings.policy
    return whenBusy !== "queue" && this.around.roster.withKey(entry.key).size >= perKey
  }
}

const share = (entry: Entry): Entry => {
  entry.more.sharers++
  return entry
}
