// Sends steps with report times, and reads the change feed, as docs/protocol.md describes.
// Usage: DISKGRAPH_URL=redis://... node feed.mjs TENANT

import { call, redis, tenant } from "./jobs.mjs";

try {
  await call("create", { changes: true });
  // The first page of every disk's group also says where the feed stands.
  let { seq, mark } = await call("groups", {});

  const now = Date.now() / 1000; // seconds, not milliseconds
  await call("step", { disks: [["a", 0, 0, 1], ["b", 4, 0, 1]], at: now });
  await call("step", { disks: [["c", 2, 0, 1]], at: now });
  const last = await call("step", { disks: [["a", 9, 0, 1]], remove: ["c"], at: [now - 5, now] });
  console.log("stale rows:", last.stale);

  // A record's entries are SEQ-0, SEQ-1 and so on, and name the mark of the record before it.
  const entries = await redis.xRange(`diskgraph:${tenant}:changes`, `${seq + 1}`, "+");
  for (const { id, message } of entries) {
    if (id.endsWith("-0") && (id !== `${++seq}-0` || message.previous !== mark)) {
      throw new Error("records were trimmed or undone: start again from a snapshot");
    }
    mark = message.mark;
    const [before, after] = [JSON.parse(message.before), JSON.parse(message.after)];
    const moves = [];
    for (const [row, disk] of JSON.parse(message.ids).entries()) {
      moves.push(`${disk} ${before[row] ?? "none"} -> ${after[row] ?? "none"}`);
    }
    console.log(`${seq} ${message.cause}: ${moves.join(", ")}`);
  }
} finally {
  await redis.close();
}
