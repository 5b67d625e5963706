import type * as HttpClient from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as HttpJobHandler from "../../services/webhooks/HttpJobHandler.js"
import { type Definition, plan } from "../../services/webhooks/Request.js"
import type { Environment } from "../../services/webhooks/Texts.js"
import { decompress } from "./Decompression.js"

export { HttpFailed } from "../../services/webhooks/HttpFailed.js"
export type { HttpJob } from "../../services/webhooks/HttpJobHandler.js"
export type { Definition } from "../../services/webhooks/Request.js"
export type { Result } from "../../services/webhooks/Response.js"

/** A handler that sends one request for each job. Secrets are read now. Throws `InvalidOption`, naming the option. */
export const make = (definition: Definition, environment: Environment = process.env): HttpJobHandler.HttpJob =>
  HttpJobHandler.make(plan(definition, environment), decompress)

/** An idle connection is closed before the five seconds after which common servers do, or a request would race that. */
const IDLE = 4000

/** An `HttpClient` on `node:http` that keeps connections for a few seconds. Any other `HttpClient` works too. */
export const layerClient: Layer.Layer<HttpClient.HttpClient> = Layer.unwrapEffect(
  // Loaded on demand, because it is slow to load and only HTTP jobs need it.
  Effect.map(
    Effect.promise(() => import("./NodeClient.js")),
    (node) => Layer.provide(node.layerWithoutAgent, node.makeAgentLayer({ keepAlive: true, timeout: IDLE })),
  ),
)
