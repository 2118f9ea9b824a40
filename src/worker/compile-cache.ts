// The workers of a pool that recycles them load the same modules again and again. From Node 22 on they share Node's
// compile cache, in a private temp folder that goes when the pool does.
import { symlinkSync } from 'node:fs';
import type { Cancel } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { localAddresses, processes } from '../platform/index.js';
import { CAN_SHARE_COMPILE_CACHE } from '../platform/runtime.js';
import type { SocketFolder } from '../platform/types.js';
import type { Settings } from './options.js';

/** Workers may load modules that no later worker loads, so the cache starts afresh after this many. */
const WORKERS_PER_FOLDER = 256;

export class CompileCache {
  #folder: SocketFolder | undefined;
  #release: Cancel = ignore;
  #uses = 0;

  /**
   * Undefined where the user has a cache of their own, has turned it off, wants no temp files, or collects coverage.
   * A confined child gets none either, since it could change the code that later children run.
   */
  static for(
    env: NodeJS.ProcessEnv,
    settings: Pick<Settings, 'socket' | 'socketCreationAttempts' | 'permissions'>,
  ): CompileCache | undefined {
    const isDecided = env.NODE_COMPILE_CACHE ?? env.NODE_DISABLE_COMPILE_CACHE ?? env.NODE_V8_COVERAGE;
    if (!CAN_SHARE_COMPILE_CACHE || isDecided !== undefined || settings.socket === false || settings.permissions)
      return undefined;
    return new CompileCache(settings.socketCreationAttempts);
  }

  private constructor(private readonly attempts: number) {}

  /**
   * A link to the cache for one child. Node cannot turn its cache off, so a child that must stop using the cache removes
   * its link. Undefined if the link cannot be made, and the child then compiles for itself.
   */
  link(): { path: string; release: Cancel } | undefined {
    try {
      if (this.#uses++ % WORKERS_PER_FOLDER === 0 || !this.#folder?.exists) {
        this.close();
        this.#folder = localAddresses.createFolder(this.attempts, (path) => processes.removeAfterEnd('folder', path));
        this.#release = this.#take().release;
      }
      const link = this.#take();
      try {
        symlinkSync('.', link.path);
        return link;
      } catch (error) {
        link.release();
        throw error;
      }
    } catch {
      return undefined;
    }
  }

  /** The folder goes once the children that have a link to it have ended. */
  close(): void {
    this.#release();
  }

  #take(): { path: string; release: Cancel } {
    const folder = this.#folder as SocketFolder;
    const path = folder.take(this.attempts);
    return { path, release: () => folder.giveBack(path) };
  }
}
