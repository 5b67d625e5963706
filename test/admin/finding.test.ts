import { expect, test } from "vitest"
import * as Csv from "../../src/programs/admin/Csv.js"
import { defineJob } from "../../src/promise.js"
import { openQueue } from "../support/queues.js"
import { rig } from "./rig.js"

const mail = defineJob("mail", { key: "{key}" })

test("jobs are tagged, moved, listed as CSV and removed", async () => {
  const { jobs, cli } = await rig()
  await jobs.declare(mail)
  await cli("add", "mail", '{"key":"=1+1"}', "--tag", "key:{key}", "--tag", "b", "--delay", "1h", "--expires", "1h")
  expect(await cli("reschedule", "1", "--now", "--priority", "2")).toMatchObject({ status: 0 })
  expect(await jobs.get("1")).toMatchObject({ state: "queued", priority: 2, tags: ["key:=1+1", "b"] })
  await jobs.cancel("1")
  const { stdout } = await cli("ls", "--csv", "--since", "12h", "--order", "finished")
  expect(stdout).toMatch(/^id,type,state,key,.*\r\n1,"mail",cancelled,"'=1\+1",.*\r\n$/)
  expect(await cli("rm", "--tag", "b")).toMatchObject({ status: 0, stdout: "1 job removed.\n" })
})

test("users' text stays text in a spreadsheet", async () => {
  const jobs = await openQueue()
  const cellOf = async (key) =>
    Csv.row(await jobs.get((await jobs.add(mail, { key })).id)).match(/^\d+,"mail",queued,(.*?),,,,0,0/s)[1]
  for (const key of ["=A1", "+1", "-1", "@x", "\t=A1", " =A1", "007", "1e5", "TRUE", "'x", "MARCH1"]) {
    expect(await cellOf(key)).toBe(`"'${key}"`)
  }
  expect(await cellOf('a,"b"\n=c\u001b')).toBe('"a,""b""\n=c\\u001b"')
})
