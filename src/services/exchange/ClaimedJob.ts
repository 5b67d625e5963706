import type * as Context from "effect/Context"
import type * as Exit from "effect/Exit"
import type { Verdict } from "../attempts/Verdict.js"
import { Attempt, type StopReason } from "../slots/Attempt.js"
import type { Done } from "../slots/Launch.js"
import type { Claim, Outcome } from "../store/Claims.js"
import type { Notes } from "./Notes.js"

/** Whoever a claim was handed to. */
export interface Holder {
  /** What the worker was started with, for Promise handlers that are built on services. */
  readonly services: Context.Context<never>
  readonly stop: (job: ClaimedJob, reason: StopReason, grace?: number) => void
}

/** The durable steps of one attempt, as the rest of the worker sees them. It is a `StepRun`. */
export interface JobSteps {
  /** The handler has run again as far as it got before, and its steps are being undone. */
  readonly isUndoing: boolean
  /** The attempt has been asked to stop. */
  stop(): void
  /** Calls the job's `conclude`, once no step is open any more. */
  handlerEnded(exit: Exit.Exit<unknown, unknown>): void
  /** Whether every later run would fail with `error` too, since it is on record. */
  isFinal(error: unknown): boolean
  /** Whether `signal` is that of a running step. */
  hasSignal(signal: AbortSignal): boolean
  /** Something that kept the job from being parked has ended. */
  noteChange(): void
  park(wakeIn: number | null, awaits: boolean): void
}

/** An attempt whose handler has called `complete`, as the rest of the worker sees it. */
export interface JobCompletion {
  /** The job is known to have succeeded with the handler's transaction. */
  readonly committed: boolean
  /** What to tell the store once the handler has ended. It never rejects. */
  outcome(verdict: Verdict): Promise<Outcome>
}

/** A job that this process has claimed and not yet settled. */
export class ClaimedJob extends Attempt {
  /** The slot's attempt that runs it: itself, or its batch. Unset while it is buffered. */
  run: Run | undefined = undefined
  /** Taken out of the buffer without running. */
  dropped = false
  /** When it got its slot. */
  startedAt = 0
  /** Its handler has been called. */
  begun = false
  /** Milliseconds that it held its slot for, once it has ended. */
  took = 0
  /** Settled, or taken back by the store: nothing more is written for it. */
  gone = false
  /** Its index in the `ClaimSet`. */
  place = 0
  /** What its handler came to. A request to stop overrides it, except the one that parks it. */
  outcome: Outcome | undefined = undefined
  notes: Notes | undefined = undefined
  /** How many children of each type and payload the attempt has spawned. */
  spawnCounts: Map<string, number> | undefined = undefined
  /** Spawns that the store has not answered yet. */
  spawning = 0
  /** Made when the handler first uses a step. */
  steps: JobSteps | undefined = undefined
  completion: JobCompletion | undefined = undefined
  /** Judges the attempt and frees its slot. Set while the handler runs. */
  conclude: Done | undefined = undefined

  constructor(
    public claim: Claim,
    readonly worker: string,
    readonly holder: Holder,
    readonly claimedAt: number,
  ) {
    super()
  }

  override abort(reason: StopReason): void {
    super.abort(reason)
    this.steps?.stop()
  }
}

/** One call of a batch handler. Stopping it stops every member; a member can also be stopped alone. */
export class Batch extends Attempt {
  constructor(readonly members: ReadonlyArray<ClaimedJob>) {
    super()
  }

  override abort(reason: StopReason): void {
    for (const member of this.members) if (member.stopped === undefined) member.abort(reason)
    super.abort(reason)
  }
}

export type Run = ClaimedJob | Batch

/** For log lines about the job. */
export const annotationsOf = ({ claim }: ClaimedJob): Record<string, unknown> => ({
  jobId: claim.id,
  type: claim.type,
  attempt: claim.attempt,
})

export const membersOf = (run: Run): ReadonlyArray<ClaimedJob> => (run instanceof Batch ? run.members : [run])
