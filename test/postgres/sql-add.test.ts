import { expect, it, onTestFinished } from "vitest"
import { defineJob } from "../../src/promise.js"
import { about, HOUR } from "../store/rig.js"
import { freshName, postgresUrl, sharedPostgres, sql } from "../support/postgres.js"
import { openQueue } from "../support/queues.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig, openUnpolled } from "./support.js"

/** `add` takes the arguments of the call as SQL, and answers with the id. */
async function setUp(types, options = {}) {
  const url = await postgresUrl()
  const jobs = await openQueue(url, options)
  for (const [name, policy] of Object.entries(types)) await jobs.declare(defineJob(name, policy))
  const client = await clientAt(url, "select")
  const add = async (given, ...values) =>
    (await client.query(`select ${schemaOf(url)}.add(${given}) as id`, values)).rows[0].id
  return { url, jobs, client, add }
}

it("a trigger's job exists if its transaction commits, which wakes a worker", async () => {
  const url = await postgresUrl()
  const schema = schemaOf(url)
  const jobs = await openUnpolled(url)
  const welcomed = []
  await jobs.work(defineJob("welcome", { key: "{email}" }), (user) => welcomed.push(user))
  const client = await clientAt(
    url,
    `create table ${schema}.users (email text);
     create function ${schema}.welcome() returns trigger language plpgsql as
       $$ begin perform ${schema}.add('welcome', to_jsonb(new)); return null; end $$;
     create trigger welcome after insert on ${schema}.users for each row execute function ${schema}.welcome()`,
  )
  await client.query(`begin; insert into ${schema}.users values ('undone'); rollback`)
  await client.query(`insert into ${schema}.users values ('ada'), ('ada')`)
  const { jobs: added } = await jobs.list()
  await Promise.all(added.map(({ id }) => jobs.result(id)))
  expect(welcomed).toEqual([{ email: "ada" }, { email: "ada" }])
})

it("takes a payload as JSON of any type, and the options of an add", async () => {
  const { jobs, add } = await setUp({ t: {}, byHand: { key: () => "k" } })
  const read = async (...given) => jobs.get(await add(...given))
  for (const payload of [`'{"a":[1]}'`, `'{"a":[1]}'::jsonb`, "json_build_object('a', array[1])"]) {
    expect(await read(`'t', ${payload}`)).toMatchObject({
      payload: { a: [1] },
      state: "queued",
      key: null,
      priority: 0,
    })
  }
  expect(await read("$1, $2", "t", { text: "'\\😀" })).toMatchObject({ payload: { text: "'\\😀" } })
  const delayed = await read("'t', delay => '1 hour', priority => -3")
  expect(delayed).toMatchObject({ payload: null, state: "scheduled", priority: -3 })
  expect(delayed.runAt - delayed.createdAt).toEqual(about(HOUR))
  expect(await read("'t', at => '2999-01-31 10:00+01'")).toMatchObject({ runAt: new Date("2999-01-31T09:00Z") })
  expect(await add(`'t', "unique" => 'u'`)).toBe((await jobs.add(defineJob("t"), 1, { unique: "u" })).id)
  expect(await read(`'t', meta => '{"tenant":"acme"}'`)).toMatchObject({ meta: { tenant: "acme" } })
  expect(await read("'byHand', key => 'mine'")).toMatchObject({ key: "mine" })
})

it("makes the same keys as the library", async () => {
  const policy = { key: "{{x}}-{a.0}:{é}" }
  const { jobs, add } = await setUp({ t: policy })
  for (const value of [
    '"x y"',
    '""',
    "true",
    "0",
    "-7",
    "2.0",
    "1.50",
    "0.0001",
    "1e3",
    "0.1234567890123456789",
    "9007199254740991",
  ]) {
    const text = `{"a":[${value}],"é":1}`
    const pair = [await add("'t', $1", text), (await jobs.add(defineJob("t", policy), JSON.parse(text))).id]
    expect((await jobs.get(pair[0])).key).toBe((await jobs.get(pair[1])).key)
  }
})

it("obeys whenBusy and keep", async () => {
  const key = "{k}"
  const { url, jobs, add } = await setUp({
    skip: { key, whenBusy: "skip", perKey: 2 },
    reject: { whenBusy: "reject" },
    replace: { key, whenBusy: "replace", keep: 0 },
  })
  const thrice = async (type) => [await add(type), await add(type), await add(type)]
  const [first, second, third] = await thrice(`'skip', '{"k":1}'`)
  expect([second === first, third === first]).toEqual([false, true])
  await add("'reject'")
  await expect(add("'reject'")).rejects.toMatchObject({
    code: "55006",
    message: expect.stringContaining("an unfinished job. Try"),
  })
  const replacing = await thrice(`'replace', '{"k":1}'`)
  const rig = await connectRig(url)
  expect((await (await rig.worker()).claim(10, "replace")).map(({ id }) => id)).toEqual([replacing[2]])
  await rig.store.prune(10)
  expect(await jobs.counts("replace")).toMatchObject({ running: 1, cancelled: 0 })
})

it("obeys a group, a perKey template and a keep for each end", async () => {
  const { url, jobs, add } = await setUp({ byHand: { key: "{k}", perKey: () => 2 } })
  const { store } = await connectRig(url)
  const { declaration } = defineJob("t", { key: "{k}", perKey: "{seats}", whenBusy: "skip" }).definition
  const shared = { ...declaration, group: "g", keepUnsuccessful: { failed: null, cancelled: 0 } }
  for (const type of ["a", "b"]) await store.declare({ ...shared, type })
  const payload = `'{"k":1,"seats":2}'`
  const [first, second, third] = [
    await add(`'a', ${payload}`),
    await add(`'b', ${payload}`),
    await add(`'b', ${payload}`),
  ]
  expect([second === first, third === first]).toEqual([false, true])
  await expect(add(`'a', '{"k":1,"seats":0}'`)).rejects.toThrow('No "perKey"')
  await expect(add(`'byHand', ${payload}`)).rejects.toThrow("SQL cannot call")
  await jobs.cancel(first)
  await store.prune(10)
  expect(await jobs.get(first)).toBeUndefined()
})

it("obeys the type's tags, expires and uniqueFor", async () => {
  const { jobs, add } = await setUp({ t: { tags: ["user:{user}", "{plan}"], uniqueFor: "1h" }, late: { expires: 1 } })
  const call = `'t', '{"user":7,"plan":"free"}', "unique" => 'once'`
  const id = await add(call)
  expect((await jobs.list({ tag: "user:7" })).jobs).toMatchObject([{ id, tags: ["user:7", "free"] }])
  await jobs.cancel(id)
  expect(await add(call)).toBe(id)
  await expect(add(`'t', '{"user":7,"plan":""}'`)).rejects.toThrow("A tag of type")
  const late = await add(`'late', at => now() - interval '1 hour'`)
  await jobs.work(defineJob("other"), () => {})
  expect((await jobs.wait(late)).error.reason).toBe("expired")
})

it("refuses bad input with a code and advice, and adds nothing", async () => {
  const { jobs, add } = await setUp(
    { t: {}, keyed: { key: "{a.b}" }, byHand: { key: () => "k" } },
    { limits: { payload: 50, depth: 2 } },
  )
  const refusals = [
    ["'nope'", "42704", /Unknown job type "nope"/],
    ["null", "42704", /Unknown job type null/],
    ["'t', 'not json'", "22P02", /invalid input syntax/],
    ["'t', 5", "22023", /of type integer/],
    ["'t', to_json(repeat('é', 25))", "54000", /limit of 50 bytes/],
    ["'t', '[{\"a\":[]}]'", "54000", /limit of 2 levels/],
    [`'t', "unique" => repeat('x', 1025)`, "54000", /Use a hash/],
    ["'byHand', key => repeat('x', 1025)", "54000", /Use a hash/],
    ["'t', delay => '1s', at => now()", "22023", /Keep one/],
    ["'t', delay => '-1s'", "22023", /"delay"/],
    ["'t', at => 'infinity'", "22023", /"at"/],
    ["'t', priority => -2147483648", "22023", /"priority"/],
    ["'t', meta => '[]'", "22023", /"meta"/],
    ["'t', meta => jsonb_build_object('a', repeat('x', 4096))", "54000", /The meta/],
    ["'t', key => 'k'", "22023", /has no key/],
    ["'byHand'", "22023", /Give "key"/],
    ["'keyed'", "22023", /no field "a.b"/],
    [`'keyed', '{"a":{"b":null}}'`, "22023", /no field "a.b"/],
    [`'keyed', '{"a":{"b":9007199254740993}}'`, "22023", /Make it a string/],
    [`'keyed', '{"a":{"b":1}}', key => '2'`, "22023", /makes the key "1"/],
  ]
  for (const [given, code, message] of refusals) {
    await expect(add(given), given).rejects.toMatchObject({ code, message: expect.stringMatching(message) })
  }
  expect((await jobs.list()).jobs).toEqual([])
  await add("'t', '[{\"a\":1}]'")
})

it("needs two grants, which give nothing else and outlast an upgrade of the functions", async () => {
  const role = freshName()
  const server = await sharedPostgres()
  await sql(server, `create role ${role}`)
  onTestFinished(async () => void (await sql(server, `drop owned by ${role}; drop role ${role}`)))
  const { url, jobs, client, add } = await setUp({ t: { key: "{k}", whenBusy: "skip" } })
  const schema = schemaOf(url)
  const denied = (statement) => expect(statement).rejects.toMatchObject({ code: "42501" })
  await client.query(`grant usage on schema ${schema} to ${role}; set role ${role}`)
  await denied(add(`'t', '{"k":1}'`))
  await sql(url, `grant execute on function ${schema}.add to ${role}`)
  await add(`'t', '{"k":1}'`)
  await denied(client.query(`select from ${schema}.jobs`))
  await denied(client.query(`select ${schema}.read(2, 'types', '{}')`))

  // A function with another result makes the next process drop and install them all.
  await sql(
    url,
    `drop function ${schema}.type_id; create function ${schema}.type_id(text) returns int language sql as 'select 1';
     update ${schema}.compatibility set routines_hash = 'other'`,
  )
  await connectRig(url)
  await add(`'t', '{"k":2}'`)
  expect(await jobs.counts("t")).toMatchObject({ queued: 2 })
})
