// `job.complete`: the job succeeds if, and only if, the handler's transaction commits. The store alone decides that. Once
// a handler has called it, the worker never reports a success, and whatever it reports is ignored after a commit.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Runtime from "effect/Runtime"
import type { Verdict } from "../../attempts/Verdict.js"
import { InvalidOption, InvalidPayload, invalidOption, StoreError } from "../../Errors.js"
import { annotationsOf, type ClaimedJob, type JobCompletion } from "../../exchange/ClaimedJob.js"
import type { Outcome } from "../../store/Claims.js"
import { completionRefusals } from "../../store/Completion.js"
import * as Outages from "../../store/Outages.js"
import { JobReader, JobStore } from "../../store/Store.js"
import { checked, onlyKnown } from "../../values/Options.js"
import { messageOf } from "../../values/Text.js"
import * as JobOutcomes from "./JobOutcomes.js"
import type { WorkerServices } from "./WorkerServices.js"

export interface CompleteOptions {
  /** An open transaction in the store's Postgres database. */
  readonly tx: unknown
}

export type CompleteError = InvalidOption | InvalidPayload | StoreError

type Success = Extract<Outcome, { readonly kind: "succeeded" }>

const NOT_COMMITTED: Verdict = {
  _tag: "Fault",
  reason: "error",
  message:
    "The handler called job.complete and returned, but that transaction had not committed. Await the commit before returning.",
}

/** Judges an attempt whose handler has called `complete`. */
class Completing implements JobCompletion {
  committed = false
  /** Set in the test harness, where the transaction is taken to have committed if the handler returns. */
  assumed: Success | undefined = undefined

  constructor(
    private readonly worker: WorkerServices,
    private readonly job: ClaimedJob,
    private readonly runtime: Runtime.Runtime<never>,
  ) {}

  async outcome(verdict: Verdict): Promise<Outcome> {
    const { worker, job, assumed } = this
    if (assumed !== undefined && verdict._tag === "Success") return assumed
    this.committed = await Runtime.runPromise(this.runtime, this.hasSucceeded(verdict))
    // Should the database lose the commit in a failover, this has the job run again.
    if (this.committed) return JobOutcomes.released(job.claim)
    return worker.snapshot.run(() =>
      JobOutcomes.of(worker.rules, job, verdict._tag === "Success" ? NOT_COMMITTED : verdict),
    )
  }

  /** Only what the worker logs depends on the answer. A job that is gone has ended and been pruned. */
  private hasSucceeded(verdict: Verdict): Effect.Effect<boolean> {
    const { worker, job } = this
    const read = Context.get(worker.parts, JobReader).getSummaries([job.claim.id])
    return Outages.rideOut(read, () => job.stopped === undefined && !job.gone).pipe(
      Effect.map(([stored]) => stored === undefined || stored.stage === "succeeded"),
      Effect.orElseSucceed(() => false),
      Effect.tap((succeeded) => {
        if (!succeeded || verdict._tag !== "Failure") return Effect.void
        const line = `The job has succeeded, but its handler failed after the commit: ${messageOf(Cause.squash(verdict.cause)).slice(0, 500)}`
        return Effect.annotateLogs(Effect.logWarning(line), annotationsOf(job))
      }),
    )
  }
}

const cannot = ({ claim }: ClaimedJob, why: string): string => `Job ${claim.id} cannot complete. ${why}`
const misuse = (job: ClaimedJob, why: string): InvalidOption =>
  new InvalidOption({ option: "tx", message: cannot(job, why) })
const fenced = (job: ClaimedJob): StoreError =>
  new StoreError({ reason: "fenced", message: cannot(job, completionRefusals.fenced) })

/** The success to write, or why the worker itself refuses the call. */
const prepare = async (worker: WorkerServices, job: ClaimedJob, result: unknown): Promise<Success | CompleteError> => {
  const outcome = await JobOutcomes.of(worker.rules, job, Exit.succeed(result) as Verdict)
  if (job.gone || job.stopped !== undefined || job.claim.undoing) return fenced(job)
  if (worker.hasFinish && !job.claim.finishing)
    return misuse(job, 'Its result comes from "finish", so complete it there.')
  return outcome.kind === "failed" ? new InvalidPayload({ message: outcome.error.message }) : (outcome as Success)
}

const checkOptions = (options: CompleteOptions | undefined): unknown => {
  if (options?.tx === undefined)
    throw invalidOption("tx", "an open transaction, as in job.complete(result, { tx })", undefined)
  onlyKnown(options, ["tx"])
  return options.tx
}

export const complete = (
  worker: WorkerServices,
  job: ClaimedJob,
  result: unknown,
  options: CompleteOptions,
): Effect.Effect<unknown, CompleteError> =>
  Effect.gen(function* () {
    const tx = yield* checked(() => checkOptions(options))
    const prepared = yield* Effect.promise(() => prepare(worker, job, result))
    const success = prepared instanceof Error ? undefined : prepared
    const earlier = job.completion
    const completing = new Completing(worker, job, yield* Effect.runtime())
    job.completion = completing
    const completion = {
      id: job.claim.id,
      worker: job.worker,
      claim: success?.claim ?? null,
      result: success?.result ?? null,
    }
    const verdict = yield* Effect.tapError(Context.get(worker.parts, JobStore).complete(completion, tx), (error) =>
      Effect.sync(() => {
        // There was no transaction for the job to depend on.
        if (error._tag === "InvalidOption" && job.completion === completing) job.completion = earlier
      }),
    )
    if (prepared instanceof Error) return yield* prepared
    if (verdict === "assumed") completing.assumed = prepared
    else if (verdict === "fenced") return yield* fenced(job)
    else if (verdict !== "pending") return yield* misuse(job, completionRefusals[verdict])
    return result
  })
