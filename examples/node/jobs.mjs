// Sends jobs to the tenant that is named on the command line, as docs/protocol.md describes.

import { randomUUID } from "node:crypto";
import { decode, encode } from "@msgpack/msgpack";
import { createClient } from "redis";

export const tenant = process.argv[2] ?? "node-example";
export const redis = await createClient({ url: process.env.DISKGRAPH_URL }).connect();
const queue = `diskgraph.${tenant}`;

async function enqueue(name, kwargs) {
  const id = `${tenant}_${randomUUID()}`;
  const data = Buffer.from(encode([`diskgraph.${name}`, null, [], kwargs]));
  await redis
    .multi()
    .hSet(`rq:job:${id}`, { data, origin: queue, status: "queued" })
    .sAdd("rq:queues", `rq:queue:${queue}`)
    .rPush(`rq:queue:${queue}`, id)
    .exec();
  return id;
}

async function result(id) {
  const streams = await redis.xRead({ key: `rq:results:${id}`, id: "0" }, { BLOCK: 60_000 });
  if (!streams) throw new Error(`job ${id} is still queued: is a worker running?`);
  const entry = streams[0].messages[0].message;
  if (entry.type === "1") return decode(Buffer.from(entry.return_value, "base64"));
  const failure = JSON.parse(entry.error);
  throw Object.assign(new Error(failure.message), failure);
}

export const call = async (name, kwargs) => result(await enqueue(name, kwargs));
