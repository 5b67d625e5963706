import * as HttpRouter from "@effect/platform/HttpRouter"
import { ParsedSearchParams } from "@effect/platform/HttpServerRequest"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Catalog } from "../catalog/Catalog.js"
import { type Engine, withParts } from "../engine/Engine.js"
import { typesNamed } from "../jobs/Pausing.js"
import * as Schedules from "../jobs/Schedules.js"
import { JobReader } from "../store/Store.js"
import { show } from "../values/Text.js"
import * as Access from "./Access.js"
import { Api } from "./Api.js"
import { Authorize, RouteRule, type Rule } from "./Endpoints.js"
import * as Problems from "./Problems.js"
import { covers, type Grant } from "./Tokens.js"

/** Each route's rule, by method and path. A route that has none stops the service from starting. */
const rules: ReadonlyMap<string, Rule> = new Map(
  Object.values(Api.groups)
    .flatMap(({ endpoints }) => Object.values(endpoints))
    .map(({ method, path, annotations }) => {
      const rule = Context.getOption(annotations, RouteRule)
      if (rule._tag === "None") throw new Error(`${method} ${path} has no right. Declare it through Endpoints.ts.`)
      return [`${method} ${path}`, rule.value]
    }),
)

/** The types behind what a path names, or `undefined` if it names nothing. */
const typesBehind = (path: string, { type, name, topic }: Readonly<Record<string, string | undefined>>) =>
  Effect.gen(function* () {
    if (type !== undefined)
      return typesNamed(yield* (yield* JobReader).types, type, (yield* ParsedSearchParams).group === "true")
    if (topic !== undefined)
      return (yield* (yield* Catalog).subscribers(topic)).map(({ declaration }) => declaration.type)
    if (!path.startsWith("/v1/schedules/:name")) return undefined
    // The engine's own error would suggest the names of other schedules.
    const unknown = new Problems.Problem(404, "schedule-not-found", `There is no schedule ${show(name)}.`, "name")
    return [
      (yield* Effect.catchTag(Schedules.get(name as string), "ScheduleNotFound", () => Effect.fail(unknown))).type,
    ]
  })

const checkTypes = (grant: Grant, { route, params }: HttpRouter.RouteContext) =>
  Effect.gen(function* () {
    if (route.path.startsWith("/v1/jobs/:id")) return yield* Access.checkJob(params.id as string)
    const types = yield* typesBehind(route.path, params)
    if (types === undefined) {
      return yield* Effect.fail(Access.limited(grant, `${route.path} concerns every type.`, "authorization"))
    }
    if (types.every((type) => covers(grant, type))) return
    const [field, value] = Object.entries(params)[0] as [string, string]
    return yield* Effect.fail(Access.limited(grant, `${show(value)} concerns another type.`, field))
  })

const authorize = Effect.gen(function* () {
  const matched = yield* HttpRouter.RouteContext
  const { right, keepsToTypes } = rules.get(`${matched.route.method} ${matched.route.path}`) as Rule
  if (right === "any") return
  yield* Access.check((grant) => Access.rightRefusal(grant, right))
  const grant = yield* Access.grant
  if (grant.types !== null && !keepsToTypes) yield* withParts(checkTypes(grant, matched))
})

/** A middleware can fail only with errors that its routes declare, so a refusal reaches the router as a defect. */
export const layer: Layer.Layer<Authorize, never, Engine> = Layer.effect(
  Authorize,
  Effect.map(Effect.context<Engine>(), (context) =>
    Effect.mapInputContext(
      Effect.catchAll(authorize, (error) => Effect.die(Problems.from(error) ?? error)),
      (request: Context.Context<HttpRouter.HttpRouter.Provided>) => Context.merge(context, request),
    ),
  ),
)
