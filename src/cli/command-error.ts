/** A problem that the user can fix. The command prints its message, with no stack, and exits with 2. */
export class CommandError extends Error {}
