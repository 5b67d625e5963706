import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as ApiSettings from "../../services/api/ApiSettings.js"
import type { InvalidOption } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import { checked } from "../../services/values/Options.js"
import * as Listener from "./Listener.js"
import * as RequestHandler from "./RequestHandler.js"

/** The API and the dashboard as a Node request handler. Once the scope has closed it answers 503. */
export const handler = (
  options: ApiSettings.Options = {},
): Effect.Effect<RequestHandler.RequestHandler, InvalidOption, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checked(() => ApiSettings.resolve(Listener.withToken(options)))
    return (yield* RequestHandler.make(settings, settings.token === false || ApiSettings.needsToken(settings))).handle
  })

/** Serves the API and the dashboard on a port of their own until the scope closes. */
export const listen = (
  options: Listener.ListenOptions = {},
): Effect.Effect<{ readonly url: string }, InvalidOption | Listener.ListenError, Engine | Scope.Scope> =>
  Effect.map(Listener.listen(options), ({ url }) => ({ url }))

/** `listen` as a layer. It logs the address. */
export const layer = (
  options?: Listener.ListenOptions,
): Layer.Layer<never, InvalidOption | Listener.ListenError, Engine> =>
  Layer.scopedDiscard(Effect.flatMap(listen(options), ({ url }) => Effect.logInfo(`listening on ${url}`)))
