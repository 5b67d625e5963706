import * as Effect from "effect/Effect"
import { UnknownType } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import * as Jobs from "../jobs/Jobs.js"
import type { Added } from "../store/Store.js"
import type { Desk } from "./ApiState.js"
import * as Bodies from "./Bodies.js"
import * as Problems from "./Problems.js"
import { Problem } from "./Problems.js"
import * as Requests from "./Requests.js"

// `POST /v1/jobs`, apart from how it is reached: the router and the short path both come through here.

export type NewJob = typeof Requests.NewJob.Type

export const decodeJob: (body: unknown) => NewJob | Problem = Bodies.decoder(Requests.NewJob)

export const decodeList = (desk: Desk, items: ReadonlyArray<unknown>): ReadonlyArray<NewJob> | Problem => {
  if (items.length > desk.settings.limits.jobs) return Bodies.tooMany(desk.settings.limits.jobs)
  const jobs: Array<NewJob> = []
  for (const item of items) {
    const job = decodeJob(item)
    if (job instanceof Problem) return Problems.atItem(job, jobs.length)
    jobs.push(job)
  }
  return jobs
}

const itemAtFault = (
  error: { readonly _tag: string; readonly message: string },
  jobs: ReadonlyArray<NewJob>,
): number | undefined => {
  if (error instanceof UnknownType) return jobs.findIndex(({ type }) => type === error.type)
  if (error._tag === "StoreError" || error._tag === "Busy") return undefined
  return Number(/^Item (\d+): /.exec(error.message)?.[1] ?? 0)
}

/** Adds all or none. With `listed`, a problem names the item at fault. */
export const add = (
  desk: Desk,
  jobs: ReadonlyArray<NewJob>,
  listed: boolean,
): Effect.Effect<ReadonlyArray<Added>, Problem, Engine> =>
  Effect.mapError(
    desk.backlog(() => jobs.map(({ type }) => type), Jobs.addByName(jobs)),
    (error) => {
      if (error instanceof Problem) return error
      const problem = Problems.from(error) as Problem
      const index = listed ? itemAtFault(error, jobs) : undefined
      return index === undefined ? problem : Problems.atItem(problem, index)
    },
  )

export const statusOf = (added: ReadonlyArray<Added>): 200 | 201 => (added.some(({ created }) => created) ? 201 : 200)
