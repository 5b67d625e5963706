import type { JobOptions } from "../Policy.js"
import type { Ending, Entry, Run } from "./Entry.js"
import { familyOf } from "./Family.js"
import type { Item } from "./Mapping.js"
import type { Gathered, Outcome } from "./Shapes.js"
import { errorOf, isCancellation } from "./TaskErrors.js"

export const ended = ({ index, input, outcome }: Item): Outcome<unknown, unknown, unknown> =>
  outcome._tag === "Success"
    ? { index, input, state: "succeeded", result: outcome.value }
    : { index, input, state: isCancellation(outcome) ? "cancelled" : "failed", error: errorOf(outcome) }

export const childrenOf = (entry: Entry): Array<Outcome<unknown, unknown, unknown>> =>
  familyOf(entry).spawned.map(({ input, outcome }, index) => ended({ index, input, outcome: outcome as Ending }))

export const gathered = (items: ReadonlyArray<Item>): Gathered<unknown, unknown, unknown> => {
  const all: Gathered<unknown, unknown, unknown> = { results: [], failures: [] }
  for (const { index, input, outcome } of items) {
    if (outcome._tag === "Success") all.results.push(outcome.value)
    else all.failures.push({ index, input, error: errorOf(outcome) })
  }
  return all
}

export const byIndex = (a: Item, b: Item): number => a.index - b.index

/** How one of the two interfaces presents a run. */
export interface Style {
  readonly spawn: (run: Run, parent: Entry, input: unknown, options: JobOptions | undefined) => unknown
  readonly onSignal?: (signal: AbortSignal, run: Run) => void
}

/** A handler's second argument. Getters throughout, so that it can be destructured and costs only what is read. */
export class View {
  readonly #style: Style
  readonly #run: Run
  /** Set for one task of a batch. */
  readonly #member: Entry | undefined
  #tasks: ReadonlyArray<View> | undefined

  constructor(
    style: Style,
    run: Run,
    readonly resource: unknown,
    member?: Entry,
  ) {
    this.#style = style
    this.#run = run
    this.#member = member
  }

  /** The attempt behind a handler's second argument, for handlers that kill a process or a thread when its grace ends. */
  static attemptOf(task: object): Run | undefined {
    return #run in task ? task.#run : undefined
  }

  get #entry(): Entry {
    return this.#member ?? this.#run.entry
  }

  get id(): string {
    return String(this.#entry.id)
  }

  get attempt(): number {
    return this.#entry.attempt
  }

  get key(): string | null {
    return this.#entry.key || null
  }

  get signal(): AbortSignal {
    if (this.#member !== undefined) return this.#run.member(this.#member).signal
    this.#style.onSignal?.(this.#run.signal, this.#run)
    return this.#run.signal
  }

  get spawn(): (input: unknown, options?: JobOptions) => unknown {
    return (input, options) => this.#style.spawn(this.#run, this.#entry, input, options)
  }

  get tasks(): ReadonlyArray<View> | undefined {
    this.#tasks ??= this.#run.batch?.map((entry) => new View(this.#style, this.#run, this.resource, entry))
    return this.#tasks
  }

  get value(): unknown {
    const success = this.#entry.details?.family?.success
    return success?._tag === "Success" ? success.value : undefined
  }
}

/** What a run's handler is called with. */
export const inputOf = (run: Run): unknown => run.batch?.map((entry) => entry.input) ?? run.entry.input

export const isFinishing = (run: Run): boolean => run.entry.details?.family?.finishing === true
