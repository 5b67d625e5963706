import * as Effect from "effect/Effect"
import * as CommandJob from "../../services/processes/CommandJob.js"
import type { Limits } from "../../services/values/Limits.js"
import { runForJob, withProcesses } from "./PromiseProcesses.js"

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
  return (payload, job) => runForJob(job, () => Effect.scoped(withProcesses(handler(payload, job))))
}
