import { PAGE_BYTES, shortened } from "../../services/store/Paging.js"
import type { JobRecord } from "../../services/store/Records.js"
import type { JobPage, ListQuery, PageSize } from "../../services/store/Store.js"
import type { Calls } from "./server/Calls.js"
import * as StoredRecords from "./wire/StoredRecords.js"
import { idArray } from "./wire/Values.js"

// Large jobs are read a few megabytes at a time. An answer is one string, and `pg` throws where nothing can catch it
// when a string is too long for V8.

const largest: PageSize = { bytes: PAGE_BYTES }

const page = async (calls: Calls, operation: string, request: object, { bytes, head }: PageSize): Promise<JobPage> => {
  const { jobs, more } = await calls.read<{ jobs: Array<StoredRecords.StoredJob>; more: boolean }>(operation, {
    ...request,
    bytes: Math.min(bytes, PAGE_BYTES),
    head,
  })
  return { jobs: StoredRecords.jobs(jobs).map((job) => shortened(job, head)), more }
}

export const getPage = (calls: Calls, ids: ReadonlyArray<string>, size: PageSize): Promise<JobPage> =>
  page(calls, "get", { ids: idArray([...new Set(ids)]) }, size)

export const listPage = (calls: Calls, query: ListQuery, size: PageSize): Promise<JobPage> =>
  page(calls, "list", { ...query, limit: query.limit + 1, most: query.limit }, size)

export const get = async (calls: Calls, ids: ReadonlyArray<string>): Promise<Array<JobRecord>> => {
  const pages = []
  for (let left = [...new Set(ids)]; ; ) {
    const { jobs, more } = await getPage(calls, left, largest)
    pages.push(jobs)
    if (!more) return pages.flat()
    left = left.slice(left.indexOf((jobs.at(-1) as JobRecord).id) + 1)
  }
}

export const list = async (calls: Calls, query: ListQuery): Promise<Array<JobRecord>> => {
  const pages = []
  for (let left = query; ; ) {
    const { jobs, more } = await page(calls, "list", left, largest)
    pages.push(jobs)
    if (!more) return pages.flat()
    left = { ...left, after: jobs.at(-1)?.id, limit: left.limit - jobs.length }
  }
}
