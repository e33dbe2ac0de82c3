// @ts-check
// What the page reads of the admin API's bodies. schemas/admin.openapi.json describes them in full.

/** @typedef {{count: number, bytes: number}} Amount */
/** @typedef {{objectsPerSecond: number, bytesPerSecond: number}} Throughput */
/** @typedef {{bucket: string, key: string, versionId: string, size: number, sent: number}} Transfer */
/** @typedef {{time: string, ageSeconds: number, onlySince?: string, unfilled?: string[]}} RecoveryPoint */
/** @typedef {'unknown' | 'up' | 'down' | 'refusing' | 'unconfigured'} Health */

/**
 * @typedef {object} Site
 * @property {string} site
 * @property {boolean} paused
 * @property {string} [resumeAt]
 * @property {Health} health
 * @property {string} [error]
 * @property {Amount} pending
 * @property {Amount} failed
 * @property {Amount} completed
 * @property {Amount} held
 * @property {RecoveryPoint} [recoveryPoint]
 * @property {number} bandwidthLimit
 * @property {{limit: number, windowSeconds: number}} [deleteGuard]
 * @property {number} lagSeconds
 * @property {Throughput} throughput
 * @property {Transfer[]} [transfers]
 */

/**
 * @typedef {object} Location
 * @property {string} location
 * @property {'active' | 'maintenance' | 'draining'} state
 * @property {boolean} member
 * @property {Health} health
 * @property {string} [error]
 * @property {string} [downSince]
 * @property {boolean} counted
 * @property {Amount} copies
 * @property {number} usedBytes
 * @property {number} limitBytes
 * @property {boolean} safeToRemove
 */

/**
 * @typedef {object} Pool
 * @property {string} pool
 * @property {'hrw' | 'pack' | 'spread'} placement
 * @property {number} factor
 * @property {number} writeQuorum
 * @property {Amount} blobs
 * @property {Amount} under includes the lost
 * @property {number} oldestUnderSeconds
 * @property {Amount} over
 * @property {Amount} lost
 * @property {Location[]} locations
 */

/** @typedef {{jobs: Job[] | null, disowned: Amount}} LocationChange */

/** @typedef {{path: string, state: 'active' | 'missing' | 'disabled' | 'detaching' | 'detached', error?: string, usedBytes: number, totalBytes: number}} Mountpath */
/** @typedef {{location: string, mirror: number, mountpaths: Mountpath[], resilvering: boolean, settled: boolean}} Disks */

/** @typedef {{sites: Site[], pools: Pool[], disks?: Disks[], unpublished: number, parked: number}} Overview */
/** @typedef {{time: string, completions: Amount, failures: Amount, lagSeconds: number}} HistoryStep */
/** @typedef {{stepSeconds: number, steps: HistoryStep[], completions: Amount}} History */

/** @typedef {{site?: string, bucket?: string, prefix?: string, exact?: boolean, versionId?: string}} Selection */
/** @typedef {{bucket: string, key: string, versionId: string, site: string, size: number, time: string, error: string}} Failure */
/** @typedef {{failures: Failure[] | null, nextMarker?: string}} FailurePage */

/**
 * @typedef {object} JobSpec
 * @property {string} kind
 * @property {string} [bucket]
 * @property {string} [prefix]
 * @property {string} [site]
 * @property {string} [pool]
 * @property {string} [location]
 * @property {boolean} [automatic]
 * @property {boolean} [dryRun]
 * @property {boolean} [currentOnly]
 * @property {boolean} [deep]
 * @property {boolean} [repair]
 * @property {boolean} [ignoreExtra]
 * @property {string} [at]
 * @property {number} [concurrency]
 * @property {boolean} [latest]
 * @property {boolean} [sync]
 * @property {boolean} [excess]
 * @property {boolean} [force]
 * @property {boolean} [unknown]
 */

/**
 * @typedef {object} JobProgress
 * @property {Amount} done
 * @property {Amount} [total]
 * @property {Amount} moved
 * @property {Amount} [removed]
 * @property {Record<string, {sent: Amount, received: Amount, removed: Amount}>} [locations]
 * @property {Record<string, number>} [found]
 * @property {number} remaining
 * @property {Throughput} rate
 * @property {number} [secondsLeft]
 * @property {string} [waiting]
 * @property {string} [note]
 */

/** @typedef {'queued' | 'running' | 'completed' | 'failed' | 'aborted'} JobState */
/** @typedef {JobSpec & {id: string, state: JobState, progress: JobProgress, error?: string, created: string, ended?: string}} Job */
/** @typedef {{kind: string, bucket: string, key: string, versionId?: string, location?: string, size: number, detail?: string, resent?: boolean}} Finding */
/** @typedef {{findings: Finding[] | null, nextMarker?: string}} FindingPage */

/** @typedef {{site: string, status: string, versionId: string, since: string, error?: string}} Replica */
/** @typedef {{location: string, blobs: number, bytes: number, damaged?: number, health: Health, counted: boolean, misplaced?: boolean}} Copy */

/**
 * @typedef {object} Version
 * @property {string} versionId
 * @property {boolean} isLatest
 * @property {boolean} isDeleteMarker
 * @property {number} size
 * @property {string} lastModified
 * @property {string} [pool]
 * @property {number} [factor]
 * @property {number} redundancy
 * @property {Copy[] | null} copies
 * @property {Replica[] | null} replicas
 */

/** @typedef {{versions: Version[] | null, nextMarker?: string}} Explanation */

export {};
