import { createServer } from 'node:net';
import { Duplex } from 'node:stream';
import { ignore } from '../base/errors.js';
import { evaluator } from '../evaluate/child.js';
import { BOOT_FILE } from '../package/file-names.js';
import { localAddresses, ownProcess } from '../platform/index.js';
import { Service } from '../rpc/calls/service.js';
import { Connection } from '../rpc/connection.js';
import { because } from '../rpc/reason.js';
import { load } from '../source/load/load.js';
import { type CodePart, IMPORT } from '../source/types.js';
import { Listener } from '../transport/listener.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frames/frame.js';

/**
 * An idle spare rehearses a start, so that Node has already loaded and compiled that code when the real start comes.
 */
export async function warmUp(): Promise<void> {
  ownProcess.setTitle(`forkline spare (parent ${process.ppid})`);
  const listener = new Listener(createServer(), { service: new Promise(ignore), maxMessageBytes: LOCAL_MESSAGE_BYTES });
  await listener.listen({ path: localAddresses.unusable }).catch(ignore);
  const from = process.argv[1] as string;
  // Loading the boot file warms up both module loaders. It has already run, so it is not run again.
  const both = `[require('./${BOOT_FILE}'), await ${IMPORT}('./${BOOT_FILE}')]`;
  const text = `async () => ({ echo: (x) => x, both: ${both} })`;
  const part: CodePart = {
    kind: 'code',
    text,
    isMethod: false,
    isStrict: true,
    name: '',
    mark: '',
    file: from,
    at: [from, 0, 0],
    variables: [],
  };
  const { value } = await load({ form: 'factory', from, parts: [part], classes: [], main: 0, hasData: false }, []);

  const end = (other: () => Duplex): Duplex =>
    new Duplex({
      read() {},
      write: (chunk, _encoding, done) => void queueMicrotask(() => done(void other().push(chunk))),
    });
  const near: Duplex = end(() => far);
  const far = end(() => near);
  const over = because('ERR_SHUT_DOWN', 'The warm-up is over.');
  const options = {
    label: 'warm-up',
    sendLimit: LOCAL_MESSAGE_BYTES,
    direct: undefined,
    process: { lost: () => over },
    onEnd: ignore,
  };
  const parent = new Connection(near, { ...options, role: 'parent' });
  const child = new Connection(far, { ...options, role: 'child', control: {}, evaluator });
  child.serve(new Service(value));
  const object = parent.object as { echo(value: unknown): Promise<unknown> };
  for (const sample of [1, 'x'.repeat(64), { list: [1] }]) await object.echo(sample);
  for (const connection of [parent, child]) connection.close(over);
}
