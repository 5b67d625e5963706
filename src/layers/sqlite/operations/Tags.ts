import { MOST_INHERITED_TAGS } from "../../../services/store/Scans.js"
import type { NewJob } from "../../../services/store/Store.js"
import type { Transaction } from "../Transaction.js"

/** Writes the tags of new jobs of one type, whose ids run on from `first`. Those of `parent` come first. */
export const insert = (tx: Transaction, first: number, jobs: ReadonlyArray<NewJob>, parent?: number): void => {
  const inherited =
    parent === undefined
      ? []
      : tx.sql
          .values<string>`SELECT tag FROM tags WHERE job = ${parent} ORDER BY position LIMIT ${MOST_INHERITED_TAGS} + 0`
  if (inherited.length === 0 && jobs.every(({ tags }) => tags === undefined)) return
  const lists = jobs.map(({ tags = [] }) => (inherited.length === 0 ? tags : [...new Set([...inherited, ...tags])]))
  tx.sql.run`
    INSERT OR FAIL INTO tags (job, position, tag, type)
    SELECT ${first} + job.key, tag.key, tag.value, ${tx.typeId((jobs[0] as NewJob).type)}
    FROM json_each(${JSON.stringify(lists)}) AS job, json_each(job.value) AS tag`
}
