import type * as Context from "effect/Context"
import { Attempt, type StopReason } from "../slots/Attempt.js"
import type { Claim, Outcome } from "../store/Claims.js"
import type { Notes } from "./Notes.js"

/** Whoever a claim was handed to. */
export interface Holder {
  /** What the worker was started with, for Promise handlers that are built on services. */
  readonly services: Context.Context<never>
  readonly stop: (job: ClaimedJob, reason: StopReason, grace?: number) => void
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
  /** What its handler came to. A request to stop overrides it. */
  outcome: Outcome | undefined = undefined
  notes: Notes | undefined = undefined
  /** How many children of each type and payload the attempt has spawned. */
  spawnCounts: Map<string, number> | undefined = undefined

  constructor(
    readonly claim: Claim,
    readonly worker: string,
    readonly holder: Holder,
    readonly claimedAt: number,
  ) {
    super()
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
