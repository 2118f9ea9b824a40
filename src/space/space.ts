import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import { ForklineError, ignore } from '../base/errors.js';
import { bare, checkOptions, checkValue, either, group, integer, rule, text } from '../base/options.js';
import { atMost, now, pause } from '../base/time.js';
import { pathOf, requireDurableFolders } from '../platform/folders.js';
import type { ExitStatus } from '../platform/types.js';
import type { Remote } from '../rpc/types/remote.js';
import { hideSecret, withoutSecret } from '../transport/address.js';
import { type ConnectOptions, connect, connectRules, patienceOf } from '../transport/connect.js';
import { DEFAULT_GRACE_MS, type ServeOptions, serveRules } from '../transport/serve.js';
import { installedFile } from '../worker/entry.js';
import { settingsFor } from '../worker/options.js';
import { spawn } from '../worker/spawn.js';
import { closedError, type Link, WHOLE_SPACE } from './link.js';
import { Links } from './links.js';
import { encodeTemplate, match } from './match.js';
import { BATCH_BYTES, type Change, Op, type OwnerApi, WIRE_VERSION } from './messages.js';
import { Providers } from './providers.js';
import { damaged } from './store/folder.js';
import { SubspaceClient, watch } from './subspace.js';
import { weigh } from './tuple.js';
import type { Space, Subspace } from './types.js';

export interface SpaceOptions {
  /** The folder that keeps the tuples. It needs the package `lmdb`. Default: they are kept in memory. */
  dir?: string | URL;
  /** Serves the space to other machines, with the options of `serve`. */
  listen?: Omit<ServeOptions, 'methods' | 'properties' | 'threadsafe' | 'dumped' | 'maxCalls'>;
}

export type ConnectSpaceOptions = Omit<ConnectOptions, 'properties'>;

/** A whole batch must fit in a message. */
const LEAST_MESSAGE_BYTES = 4 * BATCH_BYTES;
const REJOIN_MS = 50;
const maxMessageBytes = integer(LEAST_MESSAGE_BYTES, 2 ** 31 - 1);
const { methods: _m, properties: _p, threadsafe: _t, dumped: _d, maxCalls: _c, ...listenRules } = serveRules;
const { properties: _q, ...clientRules } = connectRules;
const spaceRules = {
  dir: either(
    text,
    rule('a file: URL', (value) => value instanceof URL && value.protocol === 'file:'),
  ),
  listen: group({ ...listenRules, maxMessageBytes }),
};
const isField = (field: unknown) => typeof field === 'string' || Number.isInteger(field);
const fields = rule('an array of keys or positions', (value) => Array.isArray(value) && value.every(isField));

/** LMDB maps its file into memory without checking it, so a damaged file can crash the owner with these signals. */
const CRASHES = new Set(['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE', 'SIGILL']);

/** Keeps each client's `presence` from garbage collection, after which it could not tell the owner of a disconnect. */
const presences = new Set<AbortController>();

const owners = new WeakMap<Space, { wait(): Promise<ExitStatus> }>();

/** Starts a space in a worker of its own. */
export async function createSpace(options?: SpaceOptions): Promise<Space> {
  const { dir, listen } = checkOptions('createSpace()', options, spaceRules);
  if (dir !== undefined) requireDurableFolders('dir');
  const folder = dir === undefined ? undefined : pathOf(dir);
  const owner = await spawn<OwnerApi>(installedFile('forkline-space-owner.js', 'createSpace()'), {
    export: 'openOwner',
    args: [folder, listen],
    psname: `forkline space (parent ${process.pid})`,
    maxMessageBytes: Math.max(settingsFor({}).maxMessageBytes, LEAST_MESSAGE_BYTES),
    // Whatever the defaults are: a restart would end every session, and the owner needs no lock.
    ...{ restart: false, healthCheck: false, threadsafe: false },
  }).catch((error) => {
    throw folder && CRASHES.has(error?.signal) ? damaged(folder, 'reading it crashed the owner', error) : error;
  });
  const { secret, tls } = bare(listen ?? {});
  const { ca, cert, key, pfx, passphrase } = bare(tls ?? {});
  const providers = new Providers({ secret, tls: { ca, cert, key, pfx, passphrase } });
  const space = await join(owner.object, owner.uri, true, () => owner.shutdown(), providers);
  owners.set(space, owner);
  return space;
}

/** Connects to a space that another process has created. */
export async function connectSpace(uri: string, options?: ConnectSpaceOptions): Promise<Space> {
  const checked = checkOptions('connectSpace()', options, { ...clientRules, maxMessageBytes });
  const client = await connect<OwnerApi>(uri, checked);
  return join(client.object, uri, false, client.close, new Providers(checked), patienceOf(checked.reconnect));
}

async function join(
  owner: Remote<OwnerApi>,
  uri: string,
  isCreator: boolean,
  leave: () => Promise<unknown>,
  providers: Providers,
  patience?: number,
): Promise<Space> {
  const presence = new AbortController();
  const open = () => owner.openSession(WIRE_VERSION, `${process.pid}@${hostname()}`, presence.signal);
  let opened = await open().catch(async (error) => {
    await leave();
    if (error?.code !== 'ERR_NO_SUCH_MEMBER' && error?.code !== 'ERR_DENIED') throw error;
    throw new ForklineError(
      'ERR_PROTOCOL',
      `${withoutSecret(uri)} serves something that is not a space. Pass a space's uri.`,
      {
        cause: error,
      },
    );
  });
  presences.add(presence);
  // The client reconnects by itself but never resends a call. An owner that is shutting down may fail this one, so
  // retry.
  const rejoin = async () => {
    for (const start = now(); ; await pause(REJOIN_MS)) {
      try {
        return (opened = await open());
      } catch (error) {
        const isGoing = /^ERR_(SHUT_DOWN|DISCONNECTED)$/.test(Object(error).code);
        if (!isGoing || links.latest.closing || now() - start >= (patience ?? 0)) throw error;
      }
    }
  };
  const links: Links = new Links(opened, patience === undefined ? undefined : rejoin, providers);
  const space = new SpaceClient(
    links,
    (isCreator && opened.uri) || uri,
    () => opened.pid,
    () => leave().then(() => presences.delete(presence)),
  );
  return hideSecret(space);
}

interface Definition {
  subspace: number;
  definition: unknown;
  bytes: number;
}

class SpaceClient extends SubspaceClient implements Space {
  readonly #links: Links;
  readonly #leave: () => Promise<unknown>;
  /** The owner keeps each definition until this client goes, so one that is repeated is not sent again. */
  readonly #subspaces = new Map<string, { definition: unknown; client: SubspaceClient }>();
  readonly #definitions: Definition[] = [];
  declare readonly pid: number;
  #closed: Promise<void> | undefined;

  constructor(
    links: Links,
    readonly uri: string,
    pid: () => number,
    leave: () => Promise<unknown>,
  ) {
    super(links, 0);
    Object.defineProperty(this, 'pid', { get: pid, enumerable: true });
    this.#links = links;
    this.#leave = leave;
    links.onRenew = (link) => {
      for (const definition of this.#definitions) define(link, definition);
    };
  }

  static trace(space: Space): AsyncIterableIterator<Change> {
    return watch((space as SpaceClient).#links.current, WHOLE_SPACE, match.any, { existing: false, trace: true });
  }

  /** If the owner refuses the definition, every operation on the subspace rejects with that error. */
  subspace<Own>(name: string, template: object, options?: { index?: readonly (string | number)[] }): Subspace<Own> {
    checkValue('The name of a subspace', name, text);
    const { index = [] } = checkOptions('subspace()', options, { index: fields });
    const definition = [name, encodeTemplate(template), index.map(String)];
    let known = this.#subspaces.get(name);
    if (!known || !isDeepStrictEqual(known.definition, definition)) {
      const bytes = weigh(definition);
      if (bytes > BATCH_BYTES) {
        throw new ForklineError(
          'ERR_LIMIT',
          `The template of the subspace "${name}" is too large. Use smaller literals.`,
        );
      }
      const link = this.#links.latest;
      const subspace = link.nextId();
      this.#definitions.push({ subspace, definition, bytes });
      define(link, { subspace, definition, bytes });
      known = { definition, client: new SubspaceClient(this.#links, subspace) };
      this.#subspaces.set(name, known);
    }
    return known.client as unknown as Subspace<Own>;
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Earlier requests still get their answers, except those that are waiting for a match, which reject. */
  async #close(): Promise<void> {
    const link = this.#links.latest;
    await atMost(
      DEFAULT_GRACE_MS,
      link
        .finish()
        .then(() => link.session.close())
        .catch(ignore),
    );
    link.fail(closedError);
    await this.#leave();
  }
}

function define(link: Link, { subspace, definition, bytes }: Definition): void {
  link.tell(Op.Define, { subspace, transaction: 0 }, definition, bytes);
}

/** Resolves when the owner of a space that this process created has ended. For the command line. */
export function ownerOf(space: Space): Promise<ExitStatus> {
  return owners.get(space)?.wait() ?? new Promise(ignore);
}

/** Every change of a space, with the client that made it. For the command line. */
export const trace: (space: Space) => AsyncIterableIterator<Change> = SpaceClient.trace;
