/* A library for LD_PRELOAD that records every change to the files under one folder.
 *
 * RECORDER_ROOT names the folder, and RECORDER_TRACE the file to append to.
 * trace.py describes the events and reads them.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* How many more bytes the files may grow by before the disk is full. A workload sets this. */
int64_t free_bytes = INT64_MAX;

/* Held over a call and its event, so that the trace has the calls in their true order. */
static pthread_mutex_t order = PTHREAD_MUTEX_INITIALIZER;

static int is_watched(const char *path) {
    const char *root = getenv("RECORDER_ROOT");
    return strncmp(path, root, strlen(root)) == 0;
}

/* If the descriptor is of a watched file or folder, fill in its status and return true. */
static int is_watched_descriptor(int descriptor, struct stat *status) {
    char link[32];
    char path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || !is_watched(path))
        return 0;
    /* A temporary file has no name, so nothing of it is left after a power loss. */
    return fstat(descriptor, status) == 0 && status->st_nlink > 0;
}

static int64_t inode_of(const char *path) {
    struct stat status;
    return lstat(path, &status) == 0 ? (int64_t)status.st_ino : -1;
}

static void record(char kind, int64_t inode, int64_t offset, const void *data, size_t size) {
    static int trace = -1;
    if (trace < 0)
        trace = REAL(open64)(getenv("RECORDER_TRACE"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    int64_t header[] = {kind, inode, offset, size};
    struct iovec parts[] = {{header, sizeof header}, {(void *)data, size}};
    if (writev(trace, parts, 2) != (ssize_t)(sizeof header + size))
        abort();
}

static void record_path(char kind, const char *path) {
    record(kind, inode_of(path), 0, path, strlen(path));
}

/* A workload calls this to put a note of its own in the trace. */
void mark(const char *note) {
    pthread_mutex_lock(&order);
    record('M', 0, 0, note, strlen(note));
    pthread_mutex_unlock(&order);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = flags & (O_CREAT | O_TMPFILE) ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    if (!is_watched(path))
        return REAL(open64)(path, flags, mode);
    pthread_mutex_lock(&order);
    int existed = inode_of(path) >= 0;
    int descriptor = REAL(open64)(path, flags, mode);
    if (descriptor >= 0 && !existed)
        record_path('C', path);
    else if (descriptor >= 0 && flags & O_TRUNC)
        record('T', inode_of(path), 0, "", 0);
    pthread_mutex_unlock(&order);
    return descriptor;
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset) {
    struct stat status;
    if (!is_watched_descriptor(descriptor, &status))
        return REAL(pwrite64)(descriptor, data, size, offset);
    pthread_mutex_lock(&order);
    int64_t growth = offset + (int64_t)size - status.st_size;
    ssize_t written = -1;
    if (growth > free_bytes)
        errno = ENOSPC;
    else
        written = REAL(pwrite64)(descriptor, data, size, offset);
    if (written > 0) {
        free_bytes -= growth > 0 ? growth : 0;
        record('W', status.st_ino, offset, data, written);
    }
    pthread_mutex_unlock(&order);
    return written;
}

ssize_t write(int descriptor, const void *data, size_t size) {
    struct stat status;
    if (!is_watched_descriptor(descriptor, &status))
        return REAL(write)(descriptor, data, size);
    ssize_t written = pwrite64(descriptor, data, size, lseek(descriptor, 0, SEEK_CUR));
    if (written > 0)
        lseek(descriptor, written, SEEK_CUR);
    return written;
}

/* Python copies a file with one of these two calls. If they are refused, it uses write. */
ssize_t sendfile64(int to, int from, off64_t *offset, size_t size) {
    errno = ENOSYS;
    return -1;
}

ssize_t copy_file_range(int from, off64_t *start, int to, off64_t *at, size_t size, unsigned flags) {
    errno = ENOSYS;
    return -1;
}

int ftruncate64(int descriptor, off64_t size) {
    struct stat status;
    pthread_mutex_lock(&order);
    int result = REAL(ftruncate64)(descriptor, size);
    if (result == 0 && is_watched_descriptor(descriptor, &status))
        record('T', status.st_ino, size, "", 0);
    pthread_mutex_unlock(&order);
    return result;
}

int truncate64(const char *path, off64_t size) {
    pthread_mutex_lock(&order);
    int result = REAL(truncate64)(path, size);
    if (result == 0 && is_watched(path))
        record('T', inode_of(path), size, "", 0);
    pthread_mutex_unlock(&order);
    return result;
}

/* Only the simulated disk needs the sync. The real one is spared it. */
int fsync(int descriptor) {
    struct stat status;
    pthread_mutex_lock(&order);
    if (is_watched_descriptor(descriptor, &status))
        record('S', status.st_ino, 0, "", 0);
    pthread_mutex_unlock(&order);
    return 0;
}

int fdatasync(int descriptor) {
    return fsync(descriptor);
}

int mkdir(const char *path, mode_t mode) {
    pthread_mutex_lock(&order);
    int result = REAL(mkdir)(path, mode);
    if (result == 0 && is_watched(path))
        record_path('D', path);
    pthread_mutex_unlock(&order);
    return result;
}

int unlink(const char *path) {
    pthread_mutex_lock(&order);
    int result = REAL(unlink)(path);
    if (result == 0 && is_watched(path))
        record_path('U', path);
    pthread_mutex_unlock(&order);
    return result;
}

int rename(const char *from, const char *to) {
    pthread_mutex_lock(&order);
    int result = REAL(rename)(from, to);
    if (result == 0 && is_watched(from)) {
        char both[2 * PATH_MAX];
        record('R', 0, 0, both, snprintf(both, sizeof both, "%s\n%s", from, to));
    }
    pthread_mutex_unlock(&order);
    return result;
}
