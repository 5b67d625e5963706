import * as Effect from "effect/Effect"
import type { InvalidOption, JobNotFound, StoreError } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import * as StepProgress from "../insight/StepProgress.js"
import * as Jobs from "../jobs/Jobs.js"
import { PAGE_BYTES } from "../store/Paging.js"
import type { Added, StepStore } from "../store/Store.js"
import type * as Answers from "./Answers.js"
import { countOf } from "./JobQueries.js"
import * as Problems from "./Problems.js"
import { Problem } from "./Problems.js"
import type * as Requests from "./Requests.js"
import * as Turns from "./Turns.js"

export const page = (
  id: string,
  { order = "oldest", brief, ...given }: typeof Requests.StepQuery.Type,
): Effect.Effect<typeof Answers.Steps.Type, InvalidOption | JobNotFound | StoreError, StepStore | Turns.Turns> =>
  Effect.gen(function* () {
    const offset = yield* countOf("offset", given.offset ?? "0", 0, 2 ** 31 - 1)
    const limit = yield* countOf("limit", given.limit ?? "1000", 1, 1000)
    const head = brief === "true" ? StepProgress.BRIEF : undefined
    yield* Turns.take
    const { steps, total } = yield* StepProgress.list(id, { order, offset, limit, bytes: PAGE_BYTES, head })
    const end = offset + steps.length
    return { steps, total, next: end < total ? end : null }
  })

/** The engine's refusals speak of a payload or a result. Here the input at fault is the event's value. */
const problemOf = (error: Jobs.SendError): Problem => {
  if (error._tag === "LimitExceeded" && error.limit === "events") return new Problem(429, "events-full", error.message)
  const problem = Problems.from(error) as Problem
  const isOfValue = problem.field === "payload" || problem.field === "result"
  return isOfValue ? new Problem(problem.status, problem.code, problem.detail, "value") : problem
}

export const send = (
  id: string,
  event: string,
  { value, unique }: typeof Requests.NewEvent.Type,
): Effect.Effect<Added, Problem, Engine> => Effect.mapError(Jobs.send(id, event, value, { unique }), problemOf)
