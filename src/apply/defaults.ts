/**
 * The timeout is below the default deadlock_timeout, so that in a deadlock rlsgen gives way and not the
 * application. The retries last about two minutes.
 */
export const DEFAULT_LIMITS = { lockTimeout: 500, retries: 30 } as const
