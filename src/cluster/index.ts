export { type Cluster, joinCluster } from './cluster.js';
export { type AnnounceOptions, type Announcer, announce, type DiscoverOptions, discover } from './discovery.js';
export type { CommandOutcome } from './group/commands.js';
export type { GroupEvent } from './group/event-feeds.js';
export type { Group } from './group/group.js';
export type { GroupOptions } from './group/membership.js';
export type { Replica } from './group/replica.js';
export type { Singleton, SingletonOptions } from './group/singleton.js';
export type { ClusterOptions } from './options.js';
export type {
  FailedJob,
  Job,
  JobCounts,
  JobFailure,
  JobQueue,
  JobStatus,
  QueueOptions,
  QueueWorker,
  SubmitOptions,
} from './queue/types.js';
export type { FindOptions } from './services/locator.js';
export type { Publication, PublishOptions } from './services/publication.js';
export type { ServiceInfo } from './services/registry.js';
export type { ServiceEvent } from './services/watch.js';
