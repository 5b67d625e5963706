import * as Effect from "effect/Effect"
import { itemOf } from "../catalog/Admission.js"
import type { UnknownType } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import * as Jobs from "../jobs/Jobs.js"
import type { Added } from "../store/Store.js"
import * as Access from "./Access.js"
import { ApiState } from "./ApiState.js"
import * as Bodies from "./Bodies.js"
import * as Problems from "./Problems.js"
import { Problem } from "./Problems.js"
import * as Requests from "./Requests.js"
import type { Grant } from "./Tokens.js"

// `POST /v1/jobs`, apart from how it is reached: the router and the short path both come through here.

export type NewJob = typeof Requests.NewJob.Type

export const decodeJob: (body: unknown) => NewJob | Problem = Bodies.decoder(Requests.NewJob)

export const decodeList = (items: ReadonlyArray<unknown>, most: number): ReadonlyArray<NewJob> | Problem => {
  if (items.length > most) return Bodies.tooMany(most)
  const jobs: Array<NewJob> = []
  for (const item of items) {
    const job = decodeJob(item)
    if (job instanceof Problem) return Problems.atItem(job, jobs.length)
    jobs.push(job)
  }
  return jobs
}

/** Refuses jobs of a type that the token is not for. With `listed`, it names the item at fault. */
export const typeRefusal = (grant: Grant, jobs: ReadonlyArray<NewJob>, listed: boolean): Problem | undefined => {
  for (const [index, { type }] of jobs.entries()) {
    const refusal = Access.typeRefusal(grant, type)
    if (refusal !== undefined) return listed ? Problems.atItem(refusal, index) : refusal
  }
  return undefined
}

/** The problem for a refused list. It names the item at fault, unless the fault lies with the store or a key. */
const listProblem = (error: Jobs.AddError | UnknownType, jobs: ReadonlyArray<NewJob>): Problem => {
  const problem = Problems.from(error) as Problem
  if (error._tag === "StoreError" || error._tag === "Busy") return problem
  if (error._tag === "UnknownType")
    return Problems.atItem(
      problem,
      jobs.findIndex(({ type }) => type === error.type),
    )
  const { index, message } = itemOf(error)
  return Problems.atItem(problem, index, message)
}

/** Adds all or none. With `listed`, a problem names the item at fault. */
export const add = (
  jobs: ReadonlyArray<NewJob>,
  listed: boolean,
): Effect.Effect<ReadonlyArray<Added>, Problem, ApiState | Engine> =>
  Effect.mapError(
    Effect.flatMap(ApiState, ({ backlog }) => backlog(() => jobs.map(({ type }) => type), Jobs.addByName(jobs))),
    (error) => (listed && !(error instanceof Problem) ? listProblem(error, jobs) : (Problems.from(error) as Problem)),
  )

export const statusOf = (added: ReadonlyArray<Added>): 200 | 201 => (added.some(({ created }) => created) ? 201 : 200)
