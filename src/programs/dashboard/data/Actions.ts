import { plural } from "../../admin/Figures.js"
import { failureOf, post } from "./Api.js"
import { refresh } from "./Polling.js"
import { jobLink } from "./Route.js"
import { shared } from "./Shared.js"
import type { Added, Changed, Job } from "./Wire.js"

export interface Notice {
  readonly text: string
  readonly bad?: boolean
  readonly href?: string
}

/** The outcome of the latest action. */
export const notice = shared<Notice | null>(null)

const act = async <A>(request: Promise<A>, describe: (answer: A) => Notice): Promise<void> => {
  notice.set(await request.then(describe, (error) => ({ text: failureOf(error).message, bad: true })))
  refresh()
}

export const cancel = (id: string): Promise<void> =>
  act(post<Job>(`v1/jobs/${id}/cancel`), ({ state, finishedAt }) => {
    if (finishedAt === null) return { text: `Job ${id} was asked to stop.` }
    return { text: state === "cancelled" ? `Job ${id} is cancelled.` : `Job ${id} had already ${state}.` }
  })

export const giveUpUndoing = (id: string): Promise<void> =>
  act(post(`v1/jobs/${id}/cancel?force=true`), () => ({ text: `Job ${id} undoes no more steps.` }))

export const retry = (id: string): Promise<void> =>
  act(post(`v1/jobs/${id}/retry`), () => ({ text: `Job ${id} is queued again.` }))

export const inBulk = (verb: "cancel" | "retry", filter: object): Promise<void> =>
  act(post<Changed>(`v1/jobs/${verb}`, filter), ({ count }) => ({
    text: `${plural(count, "job")} ${verb === "cancel" ? "cancelled" : "retried"}.`,
  }))

export const setPaused = (type: string, paused: boolean): Promise<void> =>
  act(post(`v1/types/${encodeURIComponent(type)}/${paused ? "pause" : "resume"}`), () => ({
    text: `${paused ? "Paused" : "Resumed"} ${type}.`,
  }))

export const runNow = (schedule: string): Promise<void> =>
  act(post<Added>(`v1/schedules/${encodeURIComponent(schedule)}/run`), ({ id, created }) => ({
    text: created ? `Added job ${id}.` : `Nothing was added: job ${id} has not finished.`,
    href: jobLink(id),
  }))
