// @ts-check
// What each process of index.cjs serves.
const { types } = require('node:util');

/**
 * Jest's results hold whatever a test has thrown, functions included, and it counts on JSON to drop those. So values go in
 * the format that the caller has asked Node's own channel for.
 * @type {Record<string, { pack(values: unknown[]): string | Buffer, unpack(packed: string | Buffer): unknown[] }>}
 */
const FORMATS = {
  json: { pack: toJson, unpack: (text) => JSON.parse(String(text)) },
  advanced: {
    pack: (values) => require('node:v8').serialize(values),
    unpack: (bytes) => require('node:v8').deserialize(/** @type {Buffer} */ (bytes)),
  },
};

/** @param {unknown[]} values */
function toJson(values) {
  try {
    return JSON.stringify(values);
  } catch {
    // A failed assertion may hold a cycle or a BigInt.
    /** @type {unknown[]} */
    const above = [];
    return JSON.stringify(values, function (_key, value) {
      above.length = above.indexOf(this) + 1;
      if (above.includes(value)) return '[Circular]';
      if (typeof value === 'object') above.push(value);
      return typeof value === 'bigint' ? `${value}n` : value;
    });
  }
}

/** Sends a message to the caller of the method that is running. @type {((message: unknown) => void) | undefined} */
let send;

/** @param {unknown} message */
function messageParent(message) {
  if (!send) throw new TypeError('"messageParent" can only be used inside a worker');
  send(message);
}

/**
 * @param {string} path
 * @param {string} serialization
 * @param {string | Buffer} setupArgs
 */
async function open(path, serialization, setupArgs) {
  const { pack, unpack } = FORMATS[serialization];
  process.env.JEST_WORKER_ID = process.env.FORKLINE_WORKER_ID;
  const exported = require(path);
  await exported.setup?.(...unpack(setupArgs));
  return {
    /**
     * @param {string} method
     * @param {string | Buffer} args
     * @param {(packed: string | Buffer) => unknown} onMessage
     */
    async call(method, args, onMessage) {
      send = (message) => void onMessage(pack([message]));
      const task = method === 'default' && !exported.__esModule ? exported : exported[method];
      try {
        return pack([await task.apply(exported, unpack(args))]);
      } catch (thrown) {
        throw types.isNativeError(thrown) ? thrown : Object.assign(new Error(String(thrown)), Object(thrown));
      }
    },
    [Symbol.asyncDispose]: async () => exported.teardown?.(),
  };
}

module.exports = { FORMATS, messageParent, open };
