import * as HttpApiEndpoint from "@effect/platform/HttpApiEndpoint"
import * as HttpApiMiddleware from "@effect/platform/HttpApiMiddleware"
import { Override } from "@effect/platform/OpenApi"
import * as Context from "effect/Context"
import type { Right } from "./Tokens.js"

/** Who may call a route. */
export interface Rule {
  /** With `any`, every token that the service accepts. */
  readonly right: Right | "any"
  /**
   * Its handler keeps to a token's `types`, or answers with nothing about any type. Without this, such a token can call
   * the route only if the path names a job, type, schedule or topic that the token covers.
   */
  readonly keepsToTypes: boolean
}

export class RouteRule extends Context.Tag("jobscope/api/RouteRule")<RouteRule, Rule>() {}

/** Runs before each handler, on the route and parameters that the router has matched. See `Authorization.ts`. */
export class Authorize extends HttpApiMiddleware.Tag<Authorize>()("jobscope/api/Authorize") {}

const endpoint =
  <Method extends "GET" | "POST">(method: Method) =>
  <const Name extends string>(
    name: Name,
    path: HttpApiEndpoint.PathSegment,
    right: Rule["right"],
    { keepsToTypes = false }: Partial<Pick<Rule, "keepsToTypes">> = {},
  ) =>
    HttpApiEndpoint.make(method)(name, path)
      .middleware(Authorize)
      .annotate(RouteRule, { right, keepsToTypes })
      .annotate(Override, { "x-right": right })

export const get = endpoint("GET")
export const post = endpoint("POST")
