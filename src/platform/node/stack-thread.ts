// A thread that tells where the other threads are. The inspector interrupts running JavaScript, a regular expression
// included, and evaluates a `throw` on top of its stack. The report of that exception has the interrupted frames.
//
// Nothing else may run in that interrupt. Making an `Error` there would run Node's formatting of stacks, whose regular
// expressions overwrite the captures of the one that was interrupted. So this thread applies the source maps itself.
import type { Runtime } from 'node:inspector';
import { pipes } from '../index.js';
import { STACKS_FD } from '../inherited.js';

/** What the thread writes for each byte that it reads: one line of JSON, with the stack of each thread that it asked. */
export type StacksAnswer = string[] | null;
/** The thread writes this line first if it has the frames, and needs more time for their source maps. */
export const MAPPING = '"mapping"';

interface Settings {
  fds: [input: number, output: number];
  mapping: string;
  asksThreads: boolean;
}

/** With `asksThreads`, an answer covers the process's other threads too, and not only its main thread. */
export function startStackThread(asksThreads: boolean, onError: (error: Error) => void): void {
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  const settings: Settings = { fds: [STACKS_FD, pipes.outputOf(STACKS_FD)], mapping: MAPPING, asksThreads };
  // With no flags and no environment, the thread runs none of the program's preloaded scripts.
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true, name: 'forkline-stacks' };
  new Worker(`(${answerForEver})(${JSON.stringify(settings)})`, options).on('error', onError).unref();
}

/** The thread's program. It travels as text, so it must use nothing from around it. */
function answerForEver({ fds: [input, output], mapping, asksThreads }: Settings): void {
  type Message = { id?: number; method?: string; params?: Record<string, string>; result?: Runtime.EvaluateReturnType };
  /** One thread: how to send it a message, and the messages that it has sent. */
  type Peer = { send(message: Message & { method: string }): void; heard: Message[]; hasGone?: boolean };
  type Mapper = (frame: Runtime.CallFrame) => string | undefined;

  const MAX_FRAMES = 64;
  const builtIn = process.getBuiltinModule;
  const { Socket } = builtIn('node:net');
  const questions = new Socket({ fd: input });
  const pipe = output === input ? questions : new Socket({ fd: output, readable: false }).on('error', () => {});

  /** Replies arrive in an interrupt, where a resolved promise may never run its reactions. So this polls for them. */
  async function until<T>(find: () => T): Promise<NonNullable<T>> {
    for (let found = find(); ; found = find()) {
      if (found) return found;
      await builtIn('node:timers/promises').setTimeout(1);
    }
  }

  let lastId = 0;
  async function call(peer: Peer, method: string, params: Message['params'] = {}): Promise<Message['result']> {
    const id = ++lastId;
    peer.send({ id, method, params });
    return (await until(() => peer.heard.find((each) => each.id === id) ?? (peer.hasGone ? {} : undefined))).result;
  }

  /** Gives a function from a frame of the script to its original place. Undefined if the script has no usable map. */
  function mapperOf({ url, scriptId }: Runtime.CallFrame, peer: Peer): Mapper | undefined {
    const link = peer.heard.find(({ params }) => params?.scriptId === scriptId)?.params?.sourceMapURL;
    if (!link) return undefined;
    try {
      const isInline = link.startsWith('data:');
      const base = isInline ? url : new URL(link, url);
      const json = isInline ? Buffer.from(link.split(',')[1] ?? '', 'base64') : builtIn('node:fs').readFileSync(base);
      const payload = JSON.parse(json.toString());
      const map = new (builtIn('node:module').SourceMap)(payload);
      return ({ lineNumber, columnNumber }) => {
        const entry = map.findEntry(lineNumber, columnNumber);
        if (!('originalSource' in entry)) return undefined;
        const source = (payload.sourceRoot?.replace(/([^/])$/, '$1/') ?? '') + entry.originalSource;
        const file = URL.canParse(source, String(base)) ? new URL(source, base) : source;
        return `${file}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
      };
    } catch {
      return undefined;
    }
  }

  async function stackOf(peer: Peer): Promise<string> {
    await call(peer, 'Runtime.enable');
    const reply = await call(peer, 'Runtime.evaluate', { expression: 'throw process.sourceMapsEnabled' });
    const { stackTrace, exception } = reply?.exceptionDetails ?? {};
    const frames = (stackTrace?.callFrames.slice(1, MAX_FRAMES) ?? []).filter(({ url }) => !/^node:.*async_/.test(url));
    if (exception?.value === true && frames.length > 0) {
      pipe.write(`${mapping}\n`);
      // The debugger lists every script with its source map.
      await call(peer, 'Debugger.enable');
    }
    const mappers = new Map<string, Mapper | undefined>();
    const lines = frames.map((frame) => {
      const { functionName, url, scriptId, lineNumber, columnNumber } = frame;
      if (!mappers.has(scriptId)) mappers.set(scriptId, mapperOf(frame, peer));
      const place = mappers.get(scriptId)?.(frame) ?? `${url || '<anonymous>'}:${lineNumber + 1}:${columnNumber + 1}`;
      return `\n    at ${functionName ? `${functionName} (${place})` : place}`;
    });
    return lines.join('');
  }

  /** It is connected only during a question, since Node waits at exit for a session that is open. */
  async function ask(): Promise<string[]> {
    const session = new (builtIn('node:inspector').Session)();
    const main: Peer = {
      send: ({ id, method, params }) =>
        session.post(method, params, (_, result) => main.heard.push({ id, result } as Message)),
      heard: [],
    };
    const threads = new Map<string, Peer>();
    session.on('Debugger.scriptParsed', (message) => main.heard.push(message as unknown as Message));
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      const send = (message: Message) =>
        session.post('NodeWorker.sendMessageToWorker', { sessionId, message: JSON.stringify(message) });
      if (!/\bforkline-(stacks|pipes)\b/.test(workerInfo.title)) threads.set(sessionId, { send, heard: [] });
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params: { sessionId, message } }) => {
      threads.get(sessionId)?.heard.push(JSON.parse(message));
    });
    session.on('NodeWorker.detachedFromWorker', ({ params: { sessionId } }) => {
      Object.assign(threads.get(sessionId) ?? {}, { hasGone: true });
    });
    session.connectToMainThread();
    try {
      if (asksThreads) await call(main, 'NodeWorker.enable', { waitForDebuggerOnStart: false as never });
      return await Promise.all([main, ...threads.values()].map(stackOf));
    } finally {
      session.disconnect();
    }
  }

  const serve = async () => {
    for await (const bytes of questions)
      pipe.write(`${JSON.stringify(await ask().catch(() => null))}\n`.repeat(bytes.length));
  };
  // The pipe fails when the parent has gone.
  serve().catch(() => {});
}
