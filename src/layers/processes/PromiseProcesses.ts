// What the Promise API's handlers need to run commands.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { Processes } from "../../services/processes/Spawner.js"
import { handlerServices } from "../../services/worker/handlers/WorkerServices.js"
import { Helper } from "./Helper.js"
import { serviceOf } from "./HelperSpawner.js"

/** A Promise program has no scope to tie the helper to, so it is shared, and goes when it has been idle this long. */
const IDLE = 1000

let helper: Helper | undefined
let users = 0
let idle: NodeJS.Timeout | undefined

const service = serviceOf(() => {
  if (!helper?.usable) helper = new Helper()
  return helper
})

const shared = Effect.acquireRelease(
  Effect.sync(() => {
    users++
    clearTimeout(idle)
    return service
  }),
  () =>
    Effect.sync(() => {
      if (--users === 0) idle = setTimeout(() => helper?.close(), IDLE).unref()
    }),
)

/** Provides the shared helper until the scope closes. The worker's own service comes first: the harness has a fake. */
export const withProcesses = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
): Effect.Effect<A, E, Exclude<R, Processes> | Scope.Scope> =>
  Effect.flatMap(Effect.serviceOption(Processes), (own) =>
    Effect.provideServiceEffect(effect, Processes, own._tag === "Some" ? Effect.succeed(own.value) : shared),
  )

/** Runs an Effect handler for a Promise handler's job, whose signal interrupts it. */
export const runForJob = async <A>(
  job: { readonly signal: AbortSignal },
  handler: () => Effect.Effect<A, unknown>,
): Promise<A> => {
  job.signal.throwIfAborted()
  const exit = await Effect.runPromiseExit(Effect.provide(handler(), handlerServices(job)), { signal: job.signal })
  if (Exit.isSuccess(exit)) return exit.value
  throw Exit.isInterrupted(exit) ? job.signal.reason : Cause.squash(exit.cause)
}
