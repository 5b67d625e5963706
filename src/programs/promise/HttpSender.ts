import * as HttpClient from "@effect/platform/HttpClient"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Runtime from "effect/Runtime"
import { decompress } from "../../layers/webhooks/Decompression.js"
import * as HttpJob from "../../layers/webhooks/HttpJob.js"
import * as HttpJobHandler from "../../services/webhooks/HttpJobHandler.js"
import type { Plan } from "../../services/webhooks/Request.js"
import { handlerServices } from "../../services/worker/handlers/WorkerServices.js"
import { unwrapping } from "./Unwrap.js"

/** A Promise program has no scope to tie connections to. Idle ones close themselves, and keep no process alive. */
const shared = ManagedRuntime.make(HttpJob.layerClient)
const run = unwrapping(Runtime.defaultRuntime)

/** The working part of `httpHandler`. */
export const make = (
  plan: Plan,
): ((payload: unknown, job: { readonly id: string; readonly signal: AbortSignal }) => Promise<HttpJob.Result>) => {
  const { handler } = HttpJobHandler.make(plan, decompress)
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
