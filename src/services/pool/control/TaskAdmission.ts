import { Busy, InvalidOption, LimitExceeded } from "../../Errors.js"
import { type JobOptions, keyOf, noJobOptions, perKeyOf, resolveJobOptions } from "../../Policy.js"
import type { Capture } from "../../slots/AsyncContext.js"
import { explain } from "../../slots/Attempt.js"
import { show } from "../../values/Text.js"
import type { Settings } from "../options/PoolSettings.js"
import { PoolClosed } from "../options/SharedTypes.js"
import { TaskList } from "../queueing/TaskList.js"
import { Entry, isAbove, nodeOf, type Run } from "../tasks/Entry.js"
import { cancelled, errorOf } from "../tasks/TaskErrors.js"
import type { TaskIndex } from "../tasks/TaskIndex.js"
import { TreeNode } from "../tasks/TreeNode.js"
import { isOpen, type TaskLifecycle } from "./TaskLifecycle.js"

export interface Dependencies {
  readonly settings: Settings<unknown>
  readonly unfinished: TaskIndex
  readonly lifecycle: TaskLifecycle
  readonly hasFinish: boolean
  readonly capture: Capture
  /** Tasks that the slots can hold. */
  readonly slotCapacity: () => number
}

/** Accepts or refuses tasks. Each method that adds one answers with the task it was given, or with an existing one in its place. */
export class TaskAdmission {
  closed = false
  /** Tasks that wait for room. */
  private readonly offers = new TaskList()

  constructor(private readonly deps: Dependencies) {}

  /** Checks a task without adding it. Throws `InvalidOption`, `InvalidPayload` or `LimitExceeded`. */
  prepare(
    input: unknown,
    options: JobOptions | undefined,
    extra?: ReadonlyArray<string>,
    snapshot = this.deps.capture(),
  ): Entry {
    const { key, policy } = this.deps.settings
    const resolved = options === undefined ? noJobOptions : resolveJobOptions(options, extra)
    const entry = new Entry(input, keyOf(key, policy.whenBusy, input), resolved, snapshot)
    if (policy.perKey !== 1) entry.more.perKey = perKeyOf(policy.perKey, input)
    return entry
  }

  /**
   * Adds a task without waiting for room. What a running handler adds (`from`) is taken even when the pool is full or
   * draining. Throws `PoolClosed`, `Busy` or `LimitExceeded`.
   */
  admit(entry: Entry, from?: Run): Entry {
    const { settings, unfinished, lifecycle } = this.deps
    const { whenBusy } = settings.policy
    if (this.closed && (from === undefined || from.stopped !== undefined)) throw new PoolClosed()
    const existing = unfinished.withUnique(entry.options.unique)
    if (existing !== undefined) return share(existing)
    if (this.isBusy(entry)) {
      const peers = [...unfinished.withKey(entry.key)]
      const open = peers.filter(isOpen)
      if (whenBusy === "skip") return share((open[0] ?? peers[0]) as Entry)
      if (whenBusy === "reject") throw new Busy({ type: null, key: settings.key === undefined ? null : entry.key })
      for (const older of open.slice(0, Math.max(0, open.length - entry.more.perKey + 1)))
        lifecycle.cancel(older, "replaced")
    } else if (settings.rejectWhenFull && from === undefined && this.isFull()) {
      const message = `The pool is at its capacity of ${settings.capacity} waiting tasks. Try again later, or raise "capacity".`
      throw new LimitExceeded({ limit: "capacity", message })
    }
    return this.accept(entry)
  }

  /** Adds a task when there is room, in the order of the calls. One that would take no room does not wait. */
  offer(entry: Entry, onAdmit: (answer: Entry | Error) => void, from: Run | undefined): void {
    const { settings, unfinished } = this.deps
    const crowded = from === undefined && !settings.rejectWhenFull && (this.offers.first !== undefined || this.isFull())
    if (crowded && !this.closed && !this.isBusy(entry) && unfinished.withUnique(entry.options.unique) === undefined) {
      entry.more.onAdmit = onAdmit
      this.offers.push(entry)
    } else onAdmit(this.tryAdmit(entry, from))
  }

  /** Takes back an offer that is still waiting. */
  withdraw(entry: Entry): void {
    if (entry.details?.onAdmit === undefined) return
    entry.details.onAdmit = undefined
    this.offers.remove(entry)
  }

  /** Answers the oldest waiting offer if it can, and says whether it did. */
  admitWaiting(): boolean {
    const entry = this.offers.first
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
    const node = nodeOf(parent)
    const { unique } = child.options
    const existing = unique === null ? undefined : node.uniques.get(unique)
    if (existing !== undefined && awaited && isAbove(existing, parent)) {
      const message = `The task with unique value ${show(unique)} would wait for itself. Use "spawn" where tasks form a cycle.`
      throw new InvalidOption({ option: "unique", message })
    }
    // An awaited task that did not succeed is not shared: the next caller gets a new one.
    if (existing !== undefined && !(nodeOf(existing).awaited && existing.details?.forcedExit !== undefined))
      return share(existing)
    if (unique !== null) node.uniques.set(unique, child)
    else if (!awaited && this.deps.settings.attempts > 1) {
      const earlier = node.identify(child, run)
      if (earlier !== child) return earlier
    }
    child.more.node = new TreeNode(parent, awaited, node)
    node.children.add(child)
    if (this.deps.hasFinish && !awaited) node.spawned.push(child)
    return this.accept(child)
  }

  private accept(entry: Entry): Entry {
    this.deps.lifecycle.accept(entry)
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
    return this.deps.unfinished.size >= this.deps.settings.capacity + this.deps.slotCapacity()
  }

  private isBusy(entry: Entry): boolean {
    const { whenBusy } = this.deps.settings.policy
    return whenBusy !== "queue" && this.deps.unfinished.withKey(entry.key).size >= entry.more.perKey
  }
}

const share = (entry: Entry): Entry => {
  entry.more.sharers++
  return entry
}
