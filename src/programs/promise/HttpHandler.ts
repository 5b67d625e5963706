import * as HttpClient from "@effect/platform/HttpClient"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Runtime from "effect/Runtime"
import * as HttpJob from "../../layers/webhooks/HttpJob.js"
import type { Environment } from "../../services/webhooks/Texts.js"
import { handlerServices } from "../../services/worker/handlers/WorkerServices.js"
import { unwrapping } from "./Unwrap.js"

/** A Promise program has no scope to tie connections to. Idle ones close themselves, and keep no process alive. */
const shared = ManagedRuntime.make(HttpJob.layerClient)
const run = unwrapping(Runtime.defaultRuntime)

/**
 * A handler, for `jobs.work` or `createPool`, that sends one request for each job and aborts it with the job's signal.
 * Secrets are read now. Throws `InvalidOption`, naming the option.
 */
export const httpHandler = (
  definition: HttpJob.Definition,
  environment?: Environment,
): ((payload: unknown, job: { readonly id: string; readonly signal: AbortSignal }) => Promise<HttpJob.Result>) => {
  const { handler } = HttpJob.make(definition, environment)
  return async (payload, job) => {
    const services = handlerServices(job)
    const client = Context.getOrElse(services, HttpClient.HttpClient, () => undefined)
    const provided = Context.add(
      services,
      HttpClient.HttpClient,
      client ?? (await shared.runPromise(HttpClient.HttpClient)),
    )
    const clock = Context.getOrElse(services, Clock.Clock, () => undefined)
    const attempt = Effect.provide(handler(payload, job), provided)
    return run(clock === undefined ? attempt : Effect.withClock(attempt, clock), job.signal)
  }
}
