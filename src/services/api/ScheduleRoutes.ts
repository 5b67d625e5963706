import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import { LONGEST_PAGE } from "../jobs/ScheduleList.js"
import * as Schedules from "../jobs/Schedules.js"
import { statusOf } from "./AddRequests.js"
import { Api } from "./Api.js"
import { ApiState } from "./ApiState.js"
import * as Bodies from "./Bodies.js"
import { countOf } from "./JobQueries.js"
import { Problem } from "./Problems.js"
import * as Requests from "./Requests.js"
import { failing, incoming, json } from "./Routing.js"

const found = <A, E, R>(handler: Effect.Effect<A, E, R>) =>
  failing(
    Effect.mapError(handler, (error) =>
      error instanceof Schedules.ScheduleNotFound
        ? new Problem(404, "schedule-not-found", error.message, "name")
        : error,
    ),
  )

const ok = (body: unknown) => json(200, body)

const list = ({ limit = String(LONGEST_PAGE), ...query }: typeof Requests.ScheduleQuery.Type) =>
  Effect.flatMap(countOf("limit", limit, 1, LONGEST_PAGE), (limit) => Schedules.page({ ...query, limit }))

const decodeSchedule = Bodies.decoder(Requests.NewSchedule)

const put = Effect.gen(function* () {
  const given = decodeSchedule((yield* incoming).body)
  if (given instanceof Problem) return yield* Effect.fail(given)
  const { type, ...options } = given
  return ok(yield* Schedules.detachByName(type, options))
})

const run = (name: string) =>
  Effect.gen(function* () {
    const { type } = yield* Schedules.get(name)
    const added = yield* (yield* ApiState).backlog(() => [type], Schedules.runNow(name))
    return json(statusOf([added]), added)
  })

const remove = (name: string) => Effect.map(Schedules.remove(name), (removed) => ok({ count: Number(removed) }))

export const layer = HttpApiBuilder.group(Api, "schedules", (handlers) =>
  handlers
    .handle("listSchedules", ({ urlParams }) => failing(Effect.map(list(urlParams), ok)))
    .handleRaw("putSchedule", () => failing(put))
    .handle("getSchedule", ({ path }) => found(Effect.map(Schedules.get(path.name), ok)))
    .handleRaw("runSchedule", ({ path }) => found(run(path.name)))
    .handleRaw("pauseSchedule", ({ path }) => found(Effect.map(Schedules.pause(path.name), ok)))
    .handleRaw("resumeSchedule", ({ path }) => found(Effect.map(Schedules.resume(path.name), ok)))
    .handleRaw("removeSchedule", ({ path }) => failing(remove(path.name))),
)
