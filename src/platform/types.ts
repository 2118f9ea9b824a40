// What forkline needs of an operating system. Each part is an object of its own, so that the child's program, which is
// bundled, takes along only the parts that it uses.
import type { Duplex } from 'node:stream';
import type { Cancel } from '../base/cancel.js';
import type { HandlePipe } from './node/handles/pipe.js';

/** How a process ended: by its own exit code, or by a signal. */
export interface ExitStatus {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/** Starts processes that cannot outlive this one. */
export interface Processes {
  /** Throws `ERR_UNSUPPORTED` if this system cannot start a child with these options. */
  requireSupport(options: { handles?: boolean | undefined; permissions?: unknown }): void;
  /** Starts Node with pipes for calls, the lifeline and memory. Throws if the child cannot be started or watched. */
  start(launch: Launch): ProcessTree;
  /** Makes a private folder for files, which goes when this process ends. */
  createFolder(attempts: number): string;
  /** Removes a path after this process has ended, however it ends, unless this is cancelled first. */
  removeAfterEnd(kind: 'folder' | 'socket', path: string): Cancel;
  /** Ends any helper process that has nothing left to watch, and resolves once it has been reaped. */
  retire(): Promise<void>;
}

export interface Launch {
  node: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  cwd: string;
  output: 'inherit' | 'pipe' | 'ignore';
  /** The child stays in this process's group and terminal session, and the programs that it starts are not watched. */
  terminal: boolean;
  /** The child gets one more pipe for each of these two options. */
  diagnostics: boolean;
  handles: boolean;
  /** A preloaded script may run in the child before forkline's own program does. */
  mayPreload: boolean;
}

/** A child, and the programs that it starts. */
export interface ProcessTree {
  readonly pid: number;
  readonly calls: Pipe;
  readonly lifeline: PipeStream;
  /** Undefined if the runtime cannot pass memory. */
  readonly memory: MemoryPipe | undefined;
  /** Each of these three is set only if the launch has asked for it. */
  readonly output: [stdout: PipeStream, stderr: PipeStream] | undefined;
  readonly stacks: PipeStream | undefined;
  readonly handles: HandlePipe | undefined;
  /** Writes the first bytes to the memory pipe, for the child to read as it boots. Returns how much that was. */
  sendAhead(bytes: Uint8Array): number;
  onExit(task: (status: ExitStatus) => void): void;
  /** Whether the child keeps this process running. At first it does not. */
  keepAlive(isAwaited: boolean): void;
  kill(): void;
  /** Stops watching the tree. Call it once the child has been reaped and the rest has been killed. */
  release(): void;
  /** For a blocked parent, which cannot reap the child. `'unknown'` if only the event loop can learn the status. */
  statusSync(): ExitStatus | 'running' | 'unknown';
}

/** What a child does to its own process. */
export interface OwnProcess {
  /** For a child without the option `terminal`: keeps Ctrl+C from it, and ties to it the programs that it will start. */
  standApart(): void;
  /** Kills this process and the programs that it has started. */
  killTree(): void;
  /** Returns the title as the system shows it. */
  setTitle(title: string): string;
  /** Adds to the niceness. `terminal` is the option of that name. */
  addNiceness(nice: number, terminal: boolean): Promise<void>;
}

/** The addresses at which a process serves others on the same machine. */
export interface LocalAddresses {
  readonly scheme: 'unix' | 'pipe';
  /** The path to listen on or connect to, for what follows `://` in an address. Throws if there can be none. */
  pathOf(name: string): string;
  nameOf(path: string): string;
  /** For the option `socket`: returns the path, or throws if no socket can have it. */
  check(path: string): string;
  /** A secret for a temporary address. Undefined where its folder guards it. */
  newSecret(): string | undefined;
  /** `watch` gets the path before the folder is created, so that the folder is removed even after a crash. */
  createFolder(attempts: number, watch?: (path: string) => Cancel): SocketFolder;
  /** Makes a path free to listen on. Rejects with `EADDRINUSE` if a running server or another file has it. */
  claim(path: string): Promise<void>;
  /** Makes a socket appear at `path` that has had these permission bits from the start. Its server must remove it. */
  bindWithMode(path: string, mode: number, bind: (path: string) => Promise<void>): Promise<void>;
  /** Removes this process's own socket, or that of a child that has ended. */
  remove(path: string): void;
  /** Removes the socket at a path if its server has gone. */
  removeStale(path: string): Promise<unknown>;
  /** Listening on this path fails, and leaves nothing behind. */
  readonly unusable: string;
}

/** A private folder for sockets, which exists while one of them is in use. */
export interface SocketFolder {
  readonly path: string;
  /** False once it has been removed, by forkline or by a program that cleans the temp folder. */
  readonly exists: boolean;
  /** Makes the folder again if it has been removed. Returns whether it exists. */
  restore(): boolean;
  /** Lets those whom a socket's `mode` admits pass through the folder. They cannot list it. */
  admit(mode: number): void;
  /** Reserves a path for a socket. */
  take(attempts: number): string;
  /** Removes a socket, and removes the folder too if that was its last socket. */
  giveBack(path: string): void;
}

/** The pipes between a parent and its child, which can be read and written without the event loop. */
export interface Pipes {
  /** What `process.getActiveResourcesInfo` calls one of them. */
  readonly resource: string;
  /** The descriptor on which a child answers what it reads from `fd`. */
  outputOf(fd: number): number;
  /** In a child: opens a descriptor that it has inherited. */
  inherit(fd: number): Pipe;
  /** In a child: a stream that closes when the parent has gone. */
  inheritLifeline(): PipeStream;
  /** In a child: the memory pipe that it has inherited. */
  inheritForMemory(): MemoryPipe | undefined;
  /** Returns how many bytes came: 0 at the end, and -1 if there are none yet. */
  readSync(stream: PipeStream, buffer: Buffer): number;
}

export interface PipeStream extends Duplex {
  ref(): this;
  unref(): this;
}

export interface Pipe {
  socket: PipeStream;
  /** Undefined on a runtime where the pipe is only an ordinary stream. */
  direct: Direct | undefined;
}

/** Reads and writes a pipe directly, bypassing its stream's buffers. */
export interface Direct {
  /** The bytes last only until `read` returns. */
  onRead(read: (buffer: Buffer, count: number) => void): void;
  /** Writes what the system takes at once, and returns how much that was. */
  write(bytes: Uint8Array, start: number, end: number): number;
  writeAll(chunks: readonly Uint8Array[]): number;
  /** Returns how many bytes came: 0 at the end, and -1 if there are none yet. */
  read(buffer: Buffer): number;
  /** Sets whether reads and writes block. Returns false if the mode cannot be changed. */
  setBlocking(blocking: boolean): boolean;
  /** How many bytes of the write that the stream has under way have not been taken yet. */
  unsent(): number;
  /** Blocks until the bytes that have been taken would reach the peer even if this process ended. */
  drainSync(): void;
}

/** Memory that several processes map. Each function throws `ERR_LIMIT` or `ERR_UNSUPPORTED` if it fails. */
export interface SharedMemory {
  /** The memory holds zeros, and is freed when no process holds it. */
  create(byteLength: number): Segment;
  channelOn(pipe: MemoryPipe): MemoryChannel;
}

/** One process's hold on some shared memory. */
export interface Segment {
  readonly descriptor: number;
  view(): ArrayBuffer;
  /** After this it cannot be sent. */
  close(): void;
  /** After this, any use of its view crashes the process. */
  unmap(): void;
}

/** One end of the pipe on which a parent and its child pass shared memory. */
export interface MemoryPipe {
  /** Windows needs no pipe. There this is the id of the other process, or 0 once that has ended. */
  readonly descriptor: number;
  close(): void;
}

/** Passes segments without the event loop. One that has been sent arrives, whatever becomes of its sender. */
export interface MemoryChannel {
  /** Returns the number by which the peer asks for the segment. It must ask in the order of sending. */
  send(segment: Segment): number;
  receive(number: number, byteLength: number): Segment;
  /** Declines a segment, whose memory this process has mapped already. */
  skip(number: number): void;
  close(): void;
}

/** Resident memory in kilobytes, by pid, without shared buffers. A process that has ended has 0 or no entry. */
export type ResidentSizes = Map<number, number>;

/** Reads the memory use, command lines and connections of other processes. */
export interface Usage {
  /** Throws `ERR_UNSUPPORTED` if resident memory cannot be read. */
  requireResidentMemory(): void;
  /** How often resident memory can be read without slowing this process. */
  intervalMs(): number;
  readResidentMemory(pids: number[], done: (sizes: ResidentSizes) => void): void;
  readResidentMemorySync(pids: number[]): ResidentSizes;
  /** The words of a process's command line. Undefined if the system does not tell. */
  commandLineOf(pid: number): string[] | undefined;
  /** Whether a client is connected to this port of 127.0.0.1. */
  hasClient(port: number): boolean;
}

export interface WorkerRow {
  pid: number;
  parent: number;
  title: string;
  /** Resident memory, in bytes. */
  memory: number;
  address: string | null;
}

/** The system's list of processes. */
export interface ProcessTable {
  /** This user's workers, by pid. A worker that is spinning, or has no socket, is found too. */
  workers(): WorkerRow[];
}

/** Finds and stops the servers of the command, through the system and never through their sockets. */
export interface ServerMarks {
  /** Marks this process as a server, for as long as it runs. */
  mark(label: string): void;
  /** The label of each marked process that this user may inspect, by pid. */
  find(): Map<number, string>;
  /** Names the socket at a path, whichever way leads to it. Undefined if there is none. */
  identityOf(path: string): string | undefined;
  /** Whether a port means the same in that process as here. */
  sharesNetwork(pid: number): boolean;
  /** Asks a server to end in good order. The returned function tells whether it has gone. */
  stop(pid: number): () => boolean;
}
