import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import { LONGEST_PAGE } from "../jobs/ScheduleList.js"
import * as Schedules from "../jobs/Schedules.js"
import * as Access from "./Access.js"
import { statusOf } from "./AddRequests.js"
import { Api } from "./Api.js"
import { ApiState } from "./ApiState.js"
import * as Bodies from "./Bodies.js"
import { countOf } from "./JobQueries.js"
import { Problem } from "./Problems.js"
import * as Requests from "./Requests.js"
import { failing, incoming, json, noteChange } from "./Routing.js"
import * as Visible from "./Visible.js"

const found = <A, E, R>(handler: Effect.Effect<A, E, R>) =>
  failing(
    Effect.mapError(handler, (error) =>
      error instanceof Schedules.ScheduleNotFound
        ? new Problem(404, "schedule-not-found", error.message, "name")
        : error,
    ),
  )

const ok = (body: unknown) => json(200, body)

const steered = (schedule: Schedules.ScheduleInfo) =>
  Effect.map(Access.grant, (grant) => ok(Visible.schedule(grant, schedule)))

const list = ({ limit = String(LONGEST_PAGE), ...query }: typeof Requests.ScheduleQuery.Type) =>
  Effect.flatMap(countOf("limit", limit, 1, LONGEST_PAGE), (limit) => Schedules.page({ ...query, limit }))

const decodeSchedule = Bodies.decoder(Requests.NewSchedule)

const put = Effect.gen(function* () {
  yield* Access.check((grant) => Access.rightRefusal(grant, "add", "A schedule adds jobs, so storing one"))
  const given = decodeSchedule((yield* incoming).body)
  if (given instanceof Problem) return yield* Effect.fail(given)
  const { type, ...options } = given
  yield* noteChange({ schedule: options.name, type })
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
    .handle("listSchedules", ({ urlParams }) => failing(Effect.map(Effect.flatMap(Access.narrow(urlParams), list), ok)))
    .handleRaw("putSchedule", () => failing(put))
    .handle("getSchedule", ({ path }) => found(Effect.map(Schedules.get(path.name), ok)))
    .handleRaw("runSchedule", ({ path }) => found(run(path.name)))
    .handleRaw("pauseSchedule", ({ path }) => found(Effect.flatMap(Schedules.pause(path.name), steered)))
    .handleRaw("resumeSchedule", ({ path }) => found(Effect.flatMap(Schedules.resume(path.name), steered)))
    .handleRaw("removeSchedule", ({ path }) => failing(remove(path.name))),
)
