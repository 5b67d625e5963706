import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as CommandJob from "../../services/processes/CommandJob.js"
import { Processes } from "../../services/processes/Spawner.js"
import type { Limits } from "../../services/values/Limits.js"
import { handlerServices } from "../../services/worker/handlers/WorkerServices.js"
import { Helper } from "./Helper.js"
import { serviceOf } from "./HelperSpawner.js"

/** A Promise program has no scope to tie the helper to, so it is shared, and goes when it has been idle this long. */
const IDLE = 1000

let helper: Helper | undefined
let users = 0
let idle: NodeJS.Timeout | undefined

const shared = serviceOf(() => {
  if (!helper?.usable) helper = new Helper()
  return helper
})

/**
 * A Promise handler that runs a command for each job. When the job's signal aborts, the command's process group gets
 * SIGTERM, then SIGKILL after the job's `grace`. Throws `InvalidOption` for a bad definition.
 */
export const commandHandler = (
  definition: CommandJob.Definition,
  limits?: Partial<Limits>,
): ((
  payload: unknown,
  job: CommandJob.JobContext & { readonly signal: AbortSignal },
) => Promise<CommandJob.Result>) => {
  const { handler } = CommandJob.make(definition, limits)
  return async (payload, job) => {
    job.signal.throwIfAborted()
    // The worker's own services come first: under the test harness, they hold a fake.
    const run = Effect.provide(
      handler(payload, job),
      Context.merge(Context.make(Processes, shared), handlerServices(job)),
    )
    users++
    clearTimeout(idle)
    const exit = await Effect.runPromiseExit(run, { signal: job.signal })
    if (--users === 0) idle = setTimeout(() => helper?.close(), IDLE).unref()
    if (Exit.isSuccess(exit)) return exit.value
    throw Exit.isInterrupted(exit) ? job.signal.reason : Cause.squash(exit.cause)
  }
}
