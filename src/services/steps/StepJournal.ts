import { InvalidStep } from "../Errors.js"
import {
  type EventRecord,
  type Journal,
  MOST_STEP_BYTES,
  MOST_STEPS,
  type StepKind,
  type StepRecord,
} from "../store/StepRecords.js"
import { show } from "../values/Text.js"

/** What one run of a handler knows of its job's steps and events. It does no reading or writing itself. */
export class StepJournal {
  /** The unread events, oldest first. */
  events: ReadonlyArray<EventRecord> = []
  /** The job's count of signals at the last read, or `undefined` before the first. */
  signals: number | undefined = undefined
  /** The position of the step that ended last. */
  position = 0
  private readonly steps = new Map<string, StepRecord>()
  private readonly undos = new Map<string, StepRecord>()
  private readonly used = new Set<string>()
  /** A read may come before the checkpoints that took these are written. */
  private readonly taken = new Set<number>()
  private count = 0
  private bytes = 0

  get size(): number {
    return this.steps.size
  }

  /** Takes in what was read from the store. */
  update({ steps, events, signals }: Journal): void {
    for (const step of steps) this.put(step)
    if (steps.length > 0) this.count = this.steps.size
    this.events = events.filter(({ sequence }) => !this.taken.has(sequence))
    this.signals = signals
  }

  put(step: StepRecord): void {
    ;(step.kind === "undo" ? this.undos : this.steps).set(step.name, step)
    this.position = Math.max(this.position, step.position ?? 0)
    this.bytes += step.result?.length ?? 0
  }

  take(event: EventRecord): void {
    this.taken.add(event.sequence)
    this.events = this.events.filter((other) => other !== event)
  }

  /** The handler has reached a step. Answers with its record from an earlier run, if any, or with what is wrong. */
  reach(name: string, kind: StepKind, finishing: boolean): StepRecord | InvalidStep | undefined {
    const refuse = (fault: string): InvalidStep =>
      new InvalidStep({ step: name, message: `Step ${show(name)} ${fault}` })
    const recorded = this.steps.get(name)
    if (this.used.has(name) || (recorded !== undefined && recorded.finishing !== finishing)) {
      return refuse(`is used twice in this job. Add an index to its name, as in ${show(`${name}-2`)}.`)
    }
    this.used.add(name)
    if (recorded === undefined) {
      return ++this.count > MOST_STEPS
        ? refuse(`is past the limit of ${MOST_STEPS} steps in a job. Split the work among child jobs.`)
        : undefined
    }
    if (recorded.kind === kind) return recorded
    return refuse(`was recorded by job.${recorded.kind}, but the handler now calls job.${kind}. Give it a new name.`)
  }

  /** `reach`, if the step is new and within the limit. Otherwise it changes nothing, and answers `false`. */
  reachNew(name: string): boolean {
    if (this.used.has(name) || this.steps.has(name) || this.count >= MOST_STEPS) return false
    this.used.add(name)
    this.count++
    return true
  }

  /** Why `result` cannot be kept beside the results so far, if it cannot. */
  refusalOf(result: string | null): string | undefined {
    if (result === null || this.bytes === 0 || this.bytes + result.length <= MOST_STEP_BYTES) return undefined
    return `The job's steps would hold more than the limit of ${MOST_STEP_BYTES} bytes of results. Store the data elsewhere and return a reference.`
  }

  stepOf(name: string): StepRecord | undefined {
    return this.steps.get(name)
  }

  undoOf(name: string): StepRecord | undefined {
    return this.undos.get(name)
  }

  /** The steps that are still to be undone, the latest first. */
  toUndo(): ReadonlyArray<StepRecord> {
    return [...this.steps.values()]
      .filter(({ name, undoable }) => undoable && (this.undos.get(name)?.position ?? null) === null)
      .sort((a, b) => (b.position as number) - (a.position as number))
  }

  failedUndos(): ReadonlyArray<StepRecord> {
    return [...this.undos.values()].filter(({ state }) => state === "failed")
  }
}
