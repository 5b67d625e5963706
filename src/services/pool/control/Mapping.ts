import * as Exit from "effect/Exit"
import type { Snapshot } from "../../slots/AsyncContext.js"
import { integer, oneOf, onlyKnown } from "../../values/Options.js"
import type { MapOptions } from "../options/SharedTypes.js"
import type { Entry, Run, TaskExit } from "../tasks/Entry.js"
import type { PoolController } from "./PoolController.js"

export interface Item {
  readonly index: number
  readonly input: unknown
  readonly outcome: TaskExit
}

export interface Mode {
  /** The first failure cancels the other tasks, and is the last item. */
  readonly failFast: boolean
  /** The caller keeps every item, and sorts them itself: a slow task need not hold the others back. */
  readonly keepsAll: boolean
}

/** One pass of a sequence of inputs through a pool. A reader feeds it while it has room; a consumer takes items. */
export class Mapping {
  readonly inInputOrder: boolean
  /** Called whenever `hasRoom`, `take` or `isOver` may have changed. */
  onChange: () => void = () => {}
  private readonly buffer: number | undefined
  private readonly unfinished = new Map<number, Entry>()
  private readonly early = new Map<number, Item>()
  private ready: Array<Item> = []
  private failure: Item | undefined = undefined
  private added = 0
  private released = 0
  private taken = 0
  private ended = false
  private stopped = false

  /** With `owner`, the tasks are children that its handler waits for. Throws `InvalidOption`. */
  constructor(
    private readonly controller: PoolController,
    private readonly owner: Run | undefined,
    private readonly mode: Mode,
    options: MapOptions = {},
    extra: ReadonlyArray<string> = [],
    /** The async context of the call that began the mapping, in which all its tasks run. */
    private readonly snapshot: Snapshot = controller.capture(),
  ) {
    onlyKnown(options, ["order", "buffer", ...extra])
    this.inInputOrder = oneOf("order", options.order ?? "input", ["input", "completion"]) === "input"
    this.buffer = options.buffer === undefined ? undefined : integer("buffer", options.buffer, 0)
  }

  get hasRoom(): boolean {
    return (
      !this.ended && this.added - this.taken < this.controller.slotCapacity + (this.buffer ?? this.controller.readAhead)
    )
  }

  /** No input is to come, and every task has ended. */
  get isOver(): boolean {
    return this.ended && this.unfinished.size === 0
  }

  add(input: unknown): void {
    if (this.ended) return
    const { controller, owner } = this
    const index = this.added++
    let entry: Entry
    try {
      entry = controller.admission.prepare(input, undefined, undefined, this.snapshot)
      entry = owner === undefined ? controller.admit(entry) : controller.adopt(owner, entry)
    } catch (refusal) {
      this.record({ index, input, outcome: Exit.fail(refusal) })
      return
    }
    this.unfinished.set(index, entry)
    entry.watch((outcome) => this.unfinished.delete(index) && this.record({ index, input, outcome }))
    // Adding it may have replaced an earlier task, and so stopped the mapping.
    if (this.stopped && !controller.giveUp(entry)) this.unfinished.delete(index)
  }

  /** The input has ended. */
  end(): void {
    this.ended = true
    this.onChange()
  }

  /** Reads no more, and cancels the tasks that nobody else shares. */
  stop(): void {
    if (this.stopped) return
    this.ended = this.stopped = true
    for (const [index, entry] of this.unfinished) if (!this.controller.giveUp(entry)) this.unfinished.delete(index)
    this.onChange()
  }

  /** The items that are due. A failure that stopped the mapping is due only when all its tasks have ended. */
  take(): Array<Item> {
    const items = this.ready
    this.ready = []
    if (this.failure !== undefined && this.isOver) {
      items.push(this.failure)
      this.failure = undefined
    }
    this.taken += items.length
    return items
  }

  private record(item: Item): void {
    if (this.stopped) {
      if (this.isOver) this.onChange()
      return
    }
    if (this.mode.failFast && item.outcome._tag === "Failure") {
      this.failure = item
      this.stop()
      return
    }
    if (this.mode.keepsAll || !this.inInputOrder) this.ready.push(item)
    else {
      this.early.set(item.index, item)
      for (let next = this.early.get(this.released); next !== undefined; next = this.early.get(this.released)) {
        this.early.delete(this.released++)
        this.ready.push(next)
      }
    }
    this.onChange()
  }
}
