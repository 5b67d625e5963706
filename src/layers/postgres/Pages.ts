import type { JobRecord } from "../../services/store/Records.js"
import type { ListQuery } from "../../services/store/Store.js"
import type { Calls } from "./server/Calls.js"
import * as StoredRecords from "./wire/StoredRecords.js"
import { idArray } from "./wire/Values.js"

// Large jobs are read a few megabytes at a time. An answer is one string, and `pg` throws where nothing can catch it
// when a string is too long for V8.

interface Page {
  readonly jobs: Array<StoredRecords.StoredJob>
  /** How many of the ids it covers, or `null` for all. */
  readonly cut: number | null
}

export const get = async (calls: Calls, ids: ReadonlyArray<string>): Promise<Array<JobRecord>> => {
  const pages = []
  for (let left = [...new Set(ids)]; left.length > 0; ) {
    const { jobs, cut } = await calls.read<Page>("get", { ids: idArray(left) })
    pages.push(StoredRecords.jobs(jobs))
    left = left.slice(cut ?? left.length)
  }
  return pages.flat()
}

export const list = async (calls: Calls, query: ListQuery): Promise<Array<JobRecord>> => {
  const pages = []
  for (let left = query; ; ) {
    const { jobs, cut } = await calls.read<Page>("list", left)
    pages.push(StoredRecords.jobs(jobs))
    if (cut === null) return pages.flat()
    left = { ...left, after: jobs.at(-1)?.id, limit: left.limit - cut }
  }
}
