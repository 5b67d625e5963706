import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import { HttpApiDecodeError } from "@effect/platform/HttpApiError"
import * as HttpRouter from "@effect/platform/HttpRouter"
import { RouteNotFound } from "@effect/platform/HttpServerError"
import * as HttpServerRequest from "@effect/platform/HttpServerRequest"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as AST from "effect/SchemaAST"
import type * as Scope from "effect/Scope"
import { nearest, show } from "../values/Text.js"
import { Api } from "./Api.js"
import * as Authorization from "./Authorization.js"
import * as ChangeLog from "./ChangeLog.js"
import * as JobRoutes from "./JobRoutes.js"
import * as OperationRoutes from "./OperationRoutes.js"
import { internal, invalid, Problem } from "./Problems.js"
import { Incoming, type IncomingRequest, incoming, type Needs, responseOf } from "./Routing.js"
import * as ScheduleRoutes from "./ScheduleRoutes.js"

export interface Routed extends IncomingRequest {
  readonly method: string
  /** The path and query, without the prefix. */
  readonly url: string
}

/** Answers any request. A streamed answer lives as long as the scope. */
export type Router = (request: Routed) => Effect.Effect<HttpServerResponse, never, Needs | Scope.Scope>

const routes = Object.values(Api.groups)
  .flatMap(({ endpoints }) => Object.values(endpoints))
  .map(({ method, path, urlParamsSchema, payloadSchema }) => ({
    method,
    path,
    pattern: new RegExp(`^${path.replace(/:\w+/g, "[^/]+")}/?$`),
    // Probes and scrapers add parameters of their own to the routes outside /v1.
    takesQuery: Option.isSome(urlParamsSchema) || !path.startsWith("/v1/"),
    parameters: Option.toArray(urlParamsSchema as Option.Option<{ ast: AST.AST }>).flatMap(({ ast }) =>
      AST.getPropertySignatures(ast),
    ),
    takesBody: Option.isSome(payloadSchema),
  }))

const routeOf = ({ method, url }: Routed): (typeof routes)[number] | undefined => {
  const [path = ""] = url.split(/[?;]/, 1)
  return routes.find((route) => route.method === (method === "HEAD" ? "GET" : method) && route.pattern.test(path))
}

/** Browsers and proxies resolve `.` and `..` in a path however they are escaped, so such a name is sent as `=..`. */
const withDots = (url: string): string =>
  url.includes("/=.") ? url.replace(/^[^?]*/, (path) => path.replace(/\/=(\.\.?)(?=\/|$)/g, "/$1")) : url

const LONGEST_SEGMENT = 4096

/** The router would ignore a query or a body that a route has no schema for, and act without it. */
const surplus = (request: Routed): Problem | undefined => {
  const { method, url, body } = request
  const route = routeOf(request)
  if (route === undefined) return undefined
  const [name] = route.takesQuery ? [] : new URLSearchParams(url.replace(/^[^?;]*.?/, "")).keys()
  if (name !== undefined) {
    return invalid(name.slice(0, 200), `Unknown query parameter ${show(name)}: ${method} ${route.path} takes none.`)
  }
  const isEmpty = body === undefined || (typeof body === "object" && Object.keys(body ?? {}).length === 0)
  return route.takesBody || isEmpty ? undefined : invalid("body", `${method} ${route.path} takes no body.`)
}

const unrouted = ({ method, url }: Routed): Problem => {
  const [path = ""] = url.split("?")
  const allowed = [...new Set(routes.filter(({ pattern }) => pattern.test(path)).map((route) => route.method))]
  if (allowed.some((known) => known === method)) {
    const fault = path.length > LONGEST_SEGMENT ? "is too long for any name" : "has a broken % escape"
    return invalid("path", `The path ${show(path)} ${fault}.`)
  }
  if (allowed.length > 0) {
    const detail = `${show(path)} takes ${allowed.join(" or ")}, not ${method}.`
    return new Problem(405, "method-not-allowed", detail, "method", { allow: allowed.join(", ") })
  }
  const near = nearest(
    path,
    routes.map((route) => route.path),
  )
  const hint = near === undefined ? "/openapi.json lists the routes." : `Did you mean ${show(near)}?`
  return new Problem(404, "route-not-found", `There is no route ${show(path)}. ${hint}`, "path")
}

/** The values that a query parameter may have, as its schema lists them. */
const expectedOf = (type: AST.AST): string => (AST.isUnion(type) ? type.types : [type]).join(" or ")

const misread = ({ issues }: HttpApiDecodeError, request: Routed): Problem => {
  const field = String(issues[0]?.path[0] ?? "query").slice(0, 200)
  const known = routeOf(request)?.parameters.find(({ name }) => name === field)
  const fault = known === undefined ? issues[0]?.message : `must be given once, as ${expectedOf(known.type)}`
  return invalid(field, `Query parameter ${show(field)} ${fault}.`)
}

/** A refusal changes nothing. A request that failed otherwise, or whose caller hung up, may have done part of its work. */
const logChange = (request: Routed, exit: Exit.Exit<HttpServerResponse>) => {
  const status = Exit.isSuccess(exit) ? exit.value.status : 500
  const isRefused = Exit.isSuccess(exit)
    ? status >= 400 && status < 500
    : Cause.squash(exit.cause) instanceof RouteNotFound
  if (request.method !== "POST" || isRefused) return Effect.void
  return ChangeLog.record(request.grant, request.url, {
    ...request.details,
    ...(status >= 500 && { outcome: "unknown" }),
  })
}

export const make = (version: string): Effect.Effect<Router, never, Needs | Scope.Scope> =>
  Effect.gen(function* () {
    const decodeErrors = HttpApiBuilder.middleware((app) =>
      Effect.catchAll(app, (error: unknown) =>
        error instanceof HttpApiDecodeError
          ? Effect.map(incoming, (request) => responseOf(misread(error, request as Routed)))
          : Effect.die(error),
      ),
    )
    const parts = HttpApiBuilder.api(Api).pipe(
      Layer.provide([JobRoutes.layer, ScheduleRoutes.layer, OperationRoutes.layer(version), decodeErrors]),
      Layer.provide(Authorization.layer),
      Layer.merge(Layer.merge(HttpApiBuilder.Router.Live, HttpApiBuilder.Middleware.layer)),
      // The router's layers are shared by default, and an app may have an `HttpApi` of its own.
      Layer.fresh,
    )
    // The routes use no files, so they need none of the platform's services.
    const app = (yield* HttpApiBuilder.httpApp.pipe(
      HttpRouter.withRouterConfig({
        maxParamLength: LONGEST_SEGMENT,
        caseSensitive: true,
        ignoreDuplicateSlashes: false,
      }),
      Effect.provide(yield* Layer.build(parts)),
    )) as Effect.Effect<HttpServerResponse, never, HttpServerRequest.HttpServerRequest>

    // The transport has read the body, within its limits. The router needs only the method and the URL.
    const blanks = new Map<string, HttpServerRequest.HttpServerRequest>()
    const blankFor = (method: string): HttpServerRequest.HttpServerRequest => {
      const blank = blanks.get(method) ?? HttpServerRequest.fromWeb(new Request("http://localhost/", { method }))
      blanks.set(method, blank)
      return blank
    }

    return (request) => {
      const refusal = ["GET", "HEAD", "POST"].includes(request.method) ? surplus(request) : unrouted(request)
      if (refusal !== undefined) return Effect.succeed(responseOf(refusal))
      return app.pipe(
        Effect.catchSomeDefect((defect) =>
          defect instanceof Problem ? Option.some(Effect.succeed(responseOf(defect))) : Option.none(),
        ),
        Effect.onExit((exit) => logChange(request, exit)),
        Effect.provideService(
          HttpServerRequest.HttpServerRequest,
          blankFor(request.method).modify({ url: withDots(request.url) }),
        ),
        Effect.provideService(Incoming, request),
        Effect.flatMap((response) => request.rest ?? Effect.succeed(response)),
        Effect.catchAllDefect((defect) =>
          defect instanceof RouteNotFound
            ? Effect.succeed(responseOf(unrouted(request)))
            : Effect.as(Effect.logError("A request met a fault", Cause.die(defect)), responseOf(internal)),
        ),
      )
    }
  })
