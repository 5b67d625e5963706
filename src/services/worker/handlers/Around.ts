// The `around` option. In both APIs the attempt ends as its handler did, unless `around` itself fails: so one that
// forgets to return the result loses nothing, and one that catches an error does not turn it into a success.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { ClaimedJob, Run } from "../../exchange/ClaimedJob.js"
import { keyShown } from "../../jobs/JobInfo.js"
import type { AroundJob, EffectAround } from "../../Settings.js"
import type { Capture } from "../../slots/AsyncContext.js"
import type { Done } from "../../slots/Launch.js"
import type { Claim } from "../../store/Claims.js"
import * as Origin from "../../store/Origin.js"
import * as Meta from "../../values/Meta.js"
import { asEffect } from "../../values/Options.js"

type AnyExit = Exit.Exit<unknown, unknown>

/** `run` calls the handler, and settles as it does. It also resolves when the job is parked. */
export type Around = (run: () => Promise<unknown>, job: AroundJob) => unknown

/** Provided by `jobscope/promise`. It wraps every handler of that queue, modules included. */
export class PromiseAround extends Context.Reference<PromiseAround>()("jobscope/PromiseAround", {
  defaultValue: (): Around | undefined => undefined,
}) {}

const NOT_RUN = '"around" ended without running the handler. It must use its first argument, "run", once.'
const RUN_AGAIN = '"run" can be used once in each call of "around". To try a job again, give its type "attempts".'

/** The span in which the job was added: Effect's or an HTTP caller's, or else the one that its `meta` names. */
export const traceparentOf = ({ trace }: Claim): string | null => {
  const traceparent = Origin.traceparentOf(trace) ?? Meta.decode(Origin.metaOf(trace)).traceparent
  return typeof traceparent === "string" && /^00-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/.test(traceparent)
    ? traceparent
    : null
}

type Member = AroundJob["jobs"][number]

const memberOf = ({ claim }: ClaimedJob): Member => ({
  id: claim.id,
  attempt: claim.attempt,
  key: keyShown(claim.key),
  meta: Meta.decode(Origin.metaOf(claim.trace)),
  traceparent: traceparentOf(claim),
})

const describe = (run: Run, claimed: ReadonlyArray<ClaimedJob>): AroundJob => {
  const jobs = claimed.map(memberOf)
  const [first, ...others] = jobs as [Member, ...Array<Member>]
  // A batch must not run as the tenant of whichever job comes first.
  const shared = Object.entries(first.meta).filter(([name, value]) =>
    others.every(({ meta }) => JSON.stringify(meta[name]) === JSON.stringify(value)),
  )
  return {
    ...first,
    type: (claimed[0] as ClaimedJob).claim.type,
    meta: Object.fromEntries(shared),
    jobs,
    get signal() {
      return run.signal
    },
  }
}

/** Parking is no failure. An attempt that was stopped for another reason is no success, whatever its handler did. */
const answerOf = (run: Run, exit: AnyExit): unknown => {
  if (run.stopped === "parked") return undefined
  if (Exit.isFailure(exit) && !(run.stopped && Exit.isInterrupted(exit))) throw Cause.squash(exit.cause)
  if (run.stopped === undefined && Exit.isSuccess(exit)) return exit.value
  throw run.signal.reason
}

/**
 * Wraps `attempt`, which calls its argument when it is over. That may be before the handler's promise settles, which
 * for a parked job is never. Answers with how the attempt is to be judged, and never rejects.
 */
export const wrapAttempt = async (
  around: Around,
  capture: Capture,
  run: Run,
  jobs: ReadonlyArray<ClaimedJob>,
  attempt: (ended: Done) => void,
): Promise<AnyExit> => {
  let running: Promise<AnyExit> | undefined
  let isOver = false
  const start = (): Promise<unknown> => {
    if (running !== undefined || isOver) return Promise.reject(new Error(RUN_AGAIN))
    // The handler starts in the async context that `around` has entered.
    const snapshot = capture()
    for (const each of [run, ...jobs]) each.snapshot = snapshot
    running = new Promise((ended) => (run.stopped === undefined ? attempt(ended) : ended(Exit.void)))
    const settled = running.then((exit) => answerOf(run, exit))
    // The failure is the attempt's whether or not `around` looks at it.
    settled.catch(() => {})
    return settled
  }
  let failure: { readonly error: unknown } | undefined
  try {
    await run.snapshot.run(() => around(start, describe(run, jobs)))
  } catch (error) {
    failure = { error }
  }
  isOver = true
  const exit = await running
  if (failure === undefined) return exit ?? Exit.fail(new Error(NOT_RUN))
  return exit?._tag === "Failure" && Cause.squash(exit.cause) === failure.error ? exit : Exit.fail(failure.error)
}

type Handler = Effect.Effect<unknown, unknown, Scope.Scope>

/** Wraps an Effect handler in its own fiber, so that services, annotations and spans reach it. Parking interrupts both. */
export const wrapEffect = (
  around: EffectAround,
  run: Run,
  jobs: ReadonlyArray<ClaimedJob>,
  handler: Handler,
): Handler => {
  let hasBegun = false
  let ended: AnyExit | undefined
  const once = Effect.suspend(() => {
    if (hasBegun) return Effect.dieMessage(RUN_AGAIN)
    hasBegun = true
    return Effect.onExit(handler, (exit) => Effect.sync(() => (ended = exit)))
  })
  const wrapped = asEffect('"around"', around(Effect.scoped(once), describe(run, jobs)))
  return Effect.flatMap(wrapped, () => ended ?? Effect.dieMessage(NOT_RUN))
}
