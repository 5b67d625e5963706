import { expect, test } from "vitest"
import { defineJob } from "../../src/promise.js"
import { serve } from "../../src/server.js"
import { aborted, gate, until } from "../support/waiting.js"
import { rig, useBrowser } from "./rig.js"

useBrowser()

test("a job is added, watched, cancelled and retried, under a path prefix", async () => {
  const { jobs, page, sees, press, visit } = await rig({ prefix: "/admin/jobs" })
  const watched = gate()
  let runs = 0
  await jobs.work(defineJob("render", { key: "{scene}" }), async ({ scene }, job) => {
    if (++runs > 1) return { frames: 24 }
    job.log(`opening ${scene}`)
    await watched.opened
    job.log("halfway")
    job.progress(0.5)
    await aborted(job.signal)
  })
  await visit()
  await sees("render", ".types")
  await press("Add job")
  await page.getByLabel("Payload").fill('{"sceen": "intro"}')
  await press("Add")
  await sees('The payload has no field "scene"', "dialog")
  await page.getByLabel("Payload").fill('{"scene": "intro"}')
  await press("Add")

  await sees("opening intro", ".logs")
  watched.open()
  await sees("halfway", ".logs")
  await sees("50%", ".progress")
  await press("Cancel")
  await sees("cancelled", "h1")
  expect(await jobs.get("1")).toMatchObject({ state: "cancelled", payload: { scene: "intro" } })
  await press("Retry")
  await sees('"frames": 24', ".json")
  expect(await page.locator(".logs span").allTextContents()).toEqual([
    "opening intro",
    "halfway",
    "Interrupted: It was cancelled on request.",
  ])
})

test("steps are paged, an event is sent once though its reply is lost, and undoing is given up", async () => {
  const { jobs, page, sees, press, visit } = await rig({}, { viewport: { width: 320, height: 740 } })
  const awkward = `<img src=x> a/b?#${"w".repeat(200)}`
  const order = defineJob("order")
  const refuse = () => Promise.reject(new Error("the bank is closed"))
  await jobs.work(order, async (_, job) => {
    await job.step("charge", () => `${"x".repeat(300)} the end`, { attempts: 2, backoff: "1h", undo: refuse })
    await Promise.all(Array.from({ length: 60 }, (_, n) => job.step(`item-${n}`, () => n)))
    for (const name of ["first", "second", "third"]) await job.waitFor(`${name} ${awkward}`, { event: awkward })
  })
  await jobs.add(order, {})
  await visit("#/jobs/1")
  await sees('Step "first <img', ".callout")
  await sees("38–62 of 62")
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(320)
  await press("First")
  await press("Show the whole result")
  await sees("the end", "dialog")
  await press("Close")
  await press("Latest")

  const fillIn = async (value) => {
    await page.locator(".callout").getByRole("button").click()
    await page.getByLabel("Value").fill(value)
  }
  await page.route("**/events/*", (route) => route.fetch().then(() => route.abort()), { times: 1 })
  await fillIn('{"by": "ops"}')
  await press("Send")
  await sees("It is safe to send again", "dialog")
  await page.reload()
  await fillIn('{"by": "ops"}')
  await press("Send")
  await sees("had already received the event")
  await fillIn("2")
  await page.getByRole("button", { name: "Send", exact: true }).dblclick()
  await sees('Step "third <img', ".callout")
  expect((await jobs.steps("1")).slice(-3).map(({ result }) => result?.value)).toEqual([{ by: "ops" }, 2, undefined])

  await page.reload()
  await press("Cancel")
  await sees(/undocharge.*1 try.*next try in.*the bank is closed/, ".timeline li")
  await press("Give up undoing")
  await press("Give up")
  await sees("Undoing was given up.", ".verdict")
  expect(await page.locator("main img").count()).toBe(0)
})

test("the list is filtered by its URL, moved through by keys and steered in bulk", async () => {
  const { jobs, page, sees, press, visit } = await rig()
  await jobs.addMany(
    defineJob("mail", { key: "{to}" }),
    Array.from({ length: 52 }, (_, n) => ({ to: n < 2 ? "a&b #1" : "c" })),
  )
  await jobs.add(defineJob("report"), {})
  const lists = (...ids) =>
    until(
      async () => String(await page.locator(".cover .faint").allTextContents()) === String(ids.map((id) => `#${id}`)),
    )
  await visit("#/jobs?type=mail")
  await page.getByRole("link", { name: "Next page" }).click()
  await lists(2, 1)
  await page.getByLabel("Key", { exact: true }).fill("a&b #1")
  await page.keyboard.press("Enter")
  await page.getByRole("link", { name: /^queued/i }).click()
  await page.reload()
  await lists(2, 1)

  await page.keyboard.press("j")
  await page.keyboard.press("Enter")
  await sees('Its key "a&b #1" is held by job 1.')
  await sees('Type "mail" has no live worker.')
  await page.goBack()
  await press("Cancel all queued")
  await press("Cancel them")
  await sees("No job matches")
  expect(await jobs.counts()).toMatchObject({ cancelled: 2, queued: 51 })
})

test("types are paused and resumed, schedules run now, and the charts follow", async () => {
  const { jobs, page, sees, press, visit } = await rig()
  const sweep = defineJob("sweep/old files")
  await jobs.work(sweep, () => Promise.reject(new Error("read-only disk")), { concurrency: 3 })
  await jobs.schedule(sweep, { cron: "0 3 1 1 *", timezone: "Europe/Berlin" })
  await visit()
  await press("Pause sweep/old files")
  await sees("paused", ".types")
  await page.keyboard.press("3")
  await sees("×3", "table")
  await page.keyboard.press("4")
  await sees("0 3 1 1 * Europe/Berlin")
  await press("Run now: sweep/old files")
  await sees("Added job 1.")
  await page.keyboard.press("1")
  await page.mouse.move(0, 0)
  await sees("is paused, with 1 job queued")
  await page.locator(".callout").getByRole("button").click()
  await sees("read-only disk", ".shortlist")
  await sees(/Failures1 job/, ".charts")
})

test("a token is asked for, refused, kept for the tab and forgotten", async () => {
  const { jobs, page, sees, press, visit } = await rig({ token: "open sesame" })
  await jobs.add(defineJob("secret"), {})
  await visit("#/jobs/1")
  await page.getByLabel("Token").fill("wrong")
  await press("Open the dashboard")
  await sees("refused this token")
  await page.getByLabel("Token").fill("open sesame")
  await page.keyboard.press("Enter")
  await sees("secret #1", "h1")
  await page.reload()
  await press("Cancel")
  await sees("cancelled", "h1")
  expect(await page.evaluate(() => localStorage.length)).toBe(0)
  await press("Forget the token")
  await page.reload()
  await sees("needs a token")
})

test("HTML from a job stays text and fits a phone, and inline script cannot run", async () => {
  const { jobs, page, sees, visit } = await rig({}, { viewport: { width: 320, height: 740 } })
  const html = `"><img src=x onerror="window.ran=1"><script>window.ran=1</script>${"w".repeat(300)}`
  const type = defineJob(html, { key: "{text}" })
  await jobs.work(type, async ({ child }, job) => {
    if (!child) return job.spawn(type, { text: html, child: true })
    job.log(html, "stdout")
    throw new Error(html)
  })
  await jobs.schedule(type, { cron: "0 3 1 1 *", payload: { text: html } })
  await jobs.wait((await jobs.add(type, { text: html }, { unique: html, tags: [html.slice(0, 250)] })).id)

  const places = {
    "#/": [".types", ".legend", ".shortlist"],
    [`#/jobs?key=${encodeURIComponent(html)}`]: [".jobs"],
    "#/jobs/2": ["h1", ".verdict", ".logs", ".json", ".facts", ".attempts", ".tree"],
    "#/jobs/1": [".facts .chips"],
    [`#/find?text=${encodeURIComponent(html)}`]: [".jobs", "h2"],
    "#/workers": [".chips"],
    "#/schedules": [".lead"],
  }
  for (const [hash, parts] of Object.entries(places)) {
    await visit(hash)
    for (const part of parts) await sees("<script>window.ran=1</script>", part)
    expect(await page.locator("main img, main script").count()).toBe(0)
    expect(await page.evaluate(() => document.documentElement.scrollWidth), hash).toBeLessThanOrEqual(320)
  }

  page.removeAllListeners("console")
  const ran = await page.evaluate(() => {
    document.body.append(Object.assign(document.createElement("script"), { textContent: "window.ran = 1" }))
    return window.ran
  })
  expect(ran).toBeUndefined()
})

test("it says when the store is empty or the service is gone, comes back, and keeps a chosen theme", async () => {
  const { jobs, server, base, page, sees, visit } = await rig({}, { colorScheme: "dark" })
  await visit()
  await sees("This store has no jobs yet")
  await server.close()
  await sees("The service does not answer.", "[role=alert]")
  await jobs.add(defineJob("late"), {})
  await serve(jobs, { port: Number(new URL(base).port) })
  await sees("late has no live worker")
  await page.getByRole("alert").waitFor({ state: "detached" })

  const isDark = () =>
    page.evaluate(() => /^rgb\(\d\d?,/.test(getComputedStyle(document.documentElement).backgroundColor))
  expect(await isDark()).toBe(true)
  await page.keyboard.press("t")
  await visit("#/jobs/99")
  await page.reload()
  await sees("There is no job 99")
  expect(await isDark()).toBe(false)
})
