// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "serve": a volume over NBD, without the module. nbdkit speaks the protocol,
 * on the one socket that is made here, so it has no way to listen anywhere else.
 */
#include <fcntl.h>
#include <linux/string.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"

#define PLUGIN		"nbdkit-lzw-plugin.so"
#define FIRST_LISTEN_FD	3	/* as systemd passes sockets on */

struct server {
	struct sockaddr_un address;
	struct stat socket_file;
	int listener;
	char plugin[PATH_MAX];
	char path[PATH_MAX];
	bool read_only;
};

/* Beside the tool where it was built, or under the prefix that it is installed in. */
static enum status find_plugin(struct server *server)
{
	static const char *const places[] = { PLUGIN, "../lib/lzwsetup/" PLUGIN };
	char program[PATH_MAX];

	if (!realpath("/proc/self/exe", program))
		return fail(STATUS_FAILED, "cannot find this program's path in /proc: %m");
	for (unsigned int i = 0; i < ARRAY_SIZE(places); i++) {
		scnprintf(server->plugin, PATH_MAX, "%.*s%s", (int)(basename(program) - program), program,
			  places[i]);
		if (!access(server->plugin, R_OK))
			return STATUS_OK;
	}
	return fail(STATUS_FAILED, "%s is missing; build with nbdkit-plugin-dev installed", server->plugin);
}

/* The plugin claims the disk itself. This gives each refusal its usual words and exit code. */
static enum status check_volume(struct server *server, const char *spec, bool force)
{
	struct store_info info;
	struct device device;
	enum status status = device_open(&device, spec, server->read_only ? DISK_READ_ALONE : DISK_WRITE_ALONE);

	if (status)
		return status;
	strscpy(server->path, device.path, sizeof(server->path));
	status = device_probe(&device, &info) ?: force ? STATUS_OK : device_check_host(&device, &info);
	device_close(&device);
	return status;
}

/* What a server that was killed has left behind. */
static bool is_dead_socket(const struct sockaddr_un *address)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct stat file;
	bool dead = !lstat(address->sun_path, &file) && S_ISSOCK(file.st_mode) &&
		    connect(fd, address, sizeof(*address)) && errno == ECONNREFUSED;

	close(fd);
	return dead;
}

static enum status open_socket(struct server *server)
{
	const char *path = server->address.sun_path;
	mode_t mask;
	int result;

	server->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (server->listener < 0)
		return fail(STATUS_FAILED, "cannot make a socket: %m");
	if (is_dead_socket(&server->address))
		unlink(path);
	/* Whoever can connect can read and write the volume. */
	mask = umask(0177);
	result = bind(server->listener, &server->address, sizeof(server->address)) ?:
		 listen(server->listener, SOMAXCONN) ?: lstat(path, &server->socket_file);
	umask(mask);
	if (!result)
		return STATUS_OK;
	result = errno;
	close(server->listener);
	if (result == EADDRINUSE)
		return fail(STATUS_BUSY, "%s exists; give --socket another path", path);
	return fail(STATUS_FAILED, "cannot listen on %s: %s", path, strerror(result));
}

static void remove_socket(const struct server *server)
{
	struct stat file;

	if (!lstat(server->address.sun_path, &file) && same_file(&file, &server->socket_file))
		unlink(server->address.sun_path);
}

/* In the child. */
static void become_nbdkit(const struct server *server, const sigset_t *mask)
{
	const char *const *words = WORDS("nbdkit", "--foreground", "--exit-with-parent", "--log=stderr",
					 "--filter=blocksize", server->plugin,
					 text_format("file=%s", server->path),
					 server->read_only ? "readonly=true" : "readonly=false");

	program_extend_path();
	sigprocmask(SIG_SETMASK, mask, NULL);
	if (dup2(server->listener, FIRST_LISTEN_FD) >= 0 && !fcntl(FIRST_LISTEN_FD, F_SETFD, 0) &&
	    !setenv("LISTEN_PID", text_format("%d", getpid()), true) && !setenv("LISTEN_FDS", "1", true))
		execvp(words[0], (char *const *)words);
	complain("cannot run nbdkit: %m%s", errno == ENOENT ? "; install it" : "");
	_exit(STATUS_FAILED);
}

/* Passes a request to end on to nbdkit, and returns its wait status. */
static int supervise(pid_t child, const sigset_t *signals)
{
	int status = -1;

	while (!waitpid(child, &status, WNOHANG)) {
		int number = sigwaitinfo(signals, NULL);

		if (number > 0 && number != SIGCHLD)
			kill(child, SIGTERM);
	}
	return status;
}

static enum status serve(struct server *server)
{
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };
	sigset_t signals, old;
	struct sigaction action;
	enum status status;
	int result;
	pid_t child;

	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	for (unsigned int i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &action) && action.sa_handler != SIG_IGN)
			sigaddset(&signals, numbers[i]);
	sigprocmask(SIG_BLOCK, &signals, &old);

	status = open_socket(server);
	if (status)
		return status;
	child = fork();
	if (!child)
		become_nbdkit(server, &old);
	if (child < 0)
		complain("cannot run nbdkit: %m");
	close(server->listener);
	result = child < 0 ? -1 : supervise(child, &signals);
	remove_socket(server);

	/* nbdkit catches SIGTERM before it opens the volume. */
	if (!result || (WIFSIGNALED(result) && WTERMSIG(result) == SIGTERM))
		return STATUS_OK;
	return fail(STATUS_FAILED, "serving %s has failed; writes since the last flush may be lost",
		    server->path);
}

static int run_serve(const struct args *args)
{
	const char *path = option_text(args, "socket");
	struct server server = {
		.address.sun_family = AF_UNIX,
		.read_only = option_given(args, "read-only"),
	};

	if (!path || !*path)
		return fail(STATUS_USAGE, "say where to listen, with --socket PATH");
	if (strscpy(server.address.sun_path, path, sizeof(server.address.sun_path)) < 0)
		return fail(STATUS_USAGE, "--socket: a socket's path has at most %zu bytes; shorten it",
			    sizeof(server.address.sun_path) - 1);
	return check_volume(&server, args->operands[0], option_given(args, "force")) ?:
	       find_plugin(&server) ?: serve(&server);
}

static const struct verb serve_verb = {
	.name = "serve",
	.group = GROUP_DATA,
	.operands = "DEV",
	.summary = "offer a volume over NBD, on a socket",
	.description =
		"Serves the closed volume on DEV to QEMU, nbdcopy, nbdfuse and other NBD clients,\n"
		"as nbd+unix:///?socket=PATH. It needs nbdkit, but neither the module nor root.\n"
		"It stays in the foreground, and commits and exits at SIGTERM or Ctrl-C.\n",
	.options = (const struct verb_option[]){
		{ "socket", "FILE", "the Unix socket to make, for its owner alone" },
		{ "read-only", NULL, "write nothing to the disk" },
		{ "force", NULL, "serve it though another host left it open" },
		{}
	},
	.run = run_serve,
};
REGISTER_VERB(serve_verb)
