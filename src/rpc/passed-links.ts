import type { HandlePipe } from '../platform/node/handles/pipe.js';
import type { MemoryPipe } from '../platform/types.js';
import { isHandle, sharedIdOf, sharing } from '../wire/values/sharing.js';
import { HandleLinks } from './handles/handle-links.js';
import { BufferLinks } from './memory/buffer-links.js';
import type { Releasable } from './message-reader.js';
import type { MessageWriter } from './message-writer.js';
import { Link } from './messages.js';
import type { Postponed } from './sync/postponed.js';

type Described = [kind: number, id: number, note: string];

/** The links that the system passes between a parent and its child, on pipes of their own: shared buffers and handles. */
export class PassedLinks {
  /** Set with the option `handles`. */
  handles: HandleLinks | undefined;
  /** Set once a shared buffer has gone either way. */
  buffers: BufferLinks | undefined;

  constructor(
    private readonly memoryPipe: MemoryPipe | undefined,
    private readonly writer: Pick<MessageWriter, 'tell' | 'bytes'>,
    private readonly postponed: Pick<Postponed, 'until'>,
    private readonly isParent: boolean,
  ) {}

  useHandles(pipe: HandlePipe): void {
    this.handles = new HandleLinks(pipe, this.writer, this.postponed, this.isParent);
  }

  /** Passes those of a message's links that are buffers or handles. If it throws, no handle has left. */
  send(links: readonly object[]): Map<object, Described> | undefined {
    if (!sharing.buffers && !sharing.handles) return undefined;
    const handles = links.filter(isHandle);
    const passed = new Map<object, Described>();
    for (const handle of handles) this.handles?.check(handle);
    for (const link of links) {
      // The items of a batch each have their own link to a buffer. A view is a link only if `ref` has marked it.
      if (!passed.has(link) && !ArrayBuffer.isView(link) && sharedIdOf(link))
        passed.set(link, this.#bufferLinks().send(link as ArrayBuffer));
    }
    if (this.handles) for (const handle of handles) passed.set(handle, this.handles.send(handle));
    return passed;
  }

  receive(kind: unknown, id: number, note: string, fresh: Releasable[]): unknown {
    return kind === Link.Buffer ? this.#bufferLinks().receive(id, note) : this.handles?.receive(id, note, fresh);
  }

  close(): void {
    this.buffers?.close();
    this.handles?.close();
  }

  #bufferLinks(): BufferLinks {
    return (this.buffers ??= new BufferLinks(this.memoryPipe, this.writer));
  }
}
