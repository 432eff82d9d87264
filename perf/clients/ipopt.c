/* An `ipopt` command made of Ipopt's library and AMPL's solver library, for where only those can be installed.
   It serves Pyomo: `ipopt STUB -AMPL NAME=VALUE...`. The linear solver is always the library's default.

   With CasADi's wheel in $CASADI and Debian's libamplsolver-dev:
       cc ipopt.c -o ipopt -I$CASADI/include/coin-or -I/usr/include/ampl-netlib-solvers \
           -L$CASADI -Wl,--disable-new-dtags,-rpath,$CASADI -lipopt -lamplsolver -lm -ldl */

#include <IpStdCInterface.h>
#include <IpoptConfig.h>
#include <getstub.h>

static ASL *asl;
static double sense = 1.0;
static SufDecl suffixes[] = {
    {"scaling_factor", 0, ASL_Sufkind_var | ASL_Sufkind_real}, {"scaling_factor", 0, ASL_Sufkind_con | ASL_Sufkind_real},
    {"scaling_factor", 0, ASL_Sufkind_obj | ASL_Sufkind_real}, {"ipopt_zL_in", 0, ASL_Sufkind_var | ASL_Sufkind_real},
    {"ipopt_zU_in", 0, ASL_Sufkind_var | ASL_Sufkind_real},    {"ipopt_zL_out", 0, ASL_Sufkind_var | ASL_Sufkind_real},
    {"ipopt_zU_out", 0, ASL_Sufkind_var | ASL_Sufkind_real},
};
static const struct { int status, code; const char *words; } endings[] = {
    {0, 0, "Optimal Solution Found"}, {1, 1, "Solved To Acceptable Level."}, {6, 2, "Found feasible point."},
    {2, 200, "Problem may be infeasible."}, {4, 300, "The problem might be unbounded."},
    {-1, 400, "Maximum Number of Iterations Exceeded."}, {-4, 401, "Maximum CPU Time Exceeded."}, {0, 500, "Failed."},
};

static bool objective(int n, double *x, bool is_new, double *value, void *unused) {
    fint error = 0;
    *value = n_obj ? sense * objval(0, x, &error) : 0.0;
    return !error;
}

static bool gradient(int n, double *x, bool is_new, double *values, void *unused) {
    fint error = 0;
    if (n_obj) objgrd(0, x, values, &error);
    for (int k = 0; k < n; k++) values[k] = n_obj ? sense * values[k] : 0.0;
    return !error;
}

static bool rows(int n, double *x, bool is_new, int m, double *values, void *unused) {
    fint error = 0;
    conval(x, values, &error);
    return !error;
}

static bool jacobian(int n, double *x, bool is_new, int m, int size, int *i, int *j, double *values, void *unused) {
    fint error = 0;
    if (values) jacval(x, values, &error);
    else for (int row = 0; row < m; row++)
        for (cgrad *entry = Cgrad[row]; entry; entry = entry->next) i[entry->goff] = row, j[entry->goff] = entry->varno;
    return !error;
}

static bool hessian(int n, double *x, bool is_new, double weight, int m, double *y, bool is_new_y, int size, int *i,
                    int *j, double *values, void *unused) {
    if (!values) {
        for (int column = 0; column < n; column++)
            for (int k = sputinfo->hcolstarts[column]; k < sputinfo->hcolstarts[column + 1]; k++)
                i[k] = column, j[k] = sputinfo->hrownos[k];
        return true;
    }
    double value, *scratch = calloc(m + 1, sizeof(double)), *weights = calloc(n_obj + 1, sizeof(double));
    bool is_defined = objective(n, x, true, &value, 0) && rows(n, x, true, m, scratch, 0);
    weights[0] = sense * weight;
    if (is_defined) sphes(values, -1, n_obj ? weights : NULL, m ? y : NULL);
    free(scratch), free(weights);
    return is_defined;
}

/* Only its option file lets Ipopt's C interface take a value without knowing its type. */
static void write_options(const char *path, char **words) {
    FILE *file = fopen(path, "w");
    char line[4096], *other = "ipopt.opt";
    for (; *words; words++) {
        char *name = *words, *value = strchr(name, '=');
        if (!value) continue;
        *value++ = 0;
        if (*value == '"') *strchr(++value, '"') = 0;
        if (!strcmp(name, "option_file_name")) other = value;
        else if (strcmp(name, "linear_solver") && strcmp(name, "halt_on_ampl_error") && strcmp(name, "wantsol"))
            fprintf(file, "%s \"%s\"\n", !strcmp(name, "outlev") ? "print_level" : name, value);
    }
    for (FILE *more = fopen(other, "r"); more && fgets(line, sizeof line, more);)
        if (strncmp(line, "linear_solver ", 14)) fprintf(file, "%s", line);
    fclose(file);
}

static double *suffix(const char *name, int kind, int size, double missing) {
    double *given = suf_get(name, kind)->u.r, *values = calloc(size + 1, sizeof(double));
    for (int k = 0; k <= size; k++) values[k] = given && k < size && given[k] ? given[k] : missing;
    return values;
}

int main(int count, char **words) {
    if (count < 2 || words[1][0] == '-') return !printf("Ipopt %s (Linux), ASL(%ld)\n", IPOPT_VERSION, ASLdate_ASL);
    asl = ASL_alloc(ASL_read_pfgh);
    suf_declare(suffixes, sizeof suffixes / sizeof *suffixes);
    FILE *nl = jac0dim(words[1], strlen(words[1]));
    int n = n_var, m = n_con, ending = 0;
    double *y = pi0 = calloc(m + 1, sizeof(double)), *x = X0 = calloc(n, sizeof(double)), value;
    Uvx = calloc(n, sizeof(double)), Urhsx = calloc(m + 1, sizeof(double));
    pfgh_read(nl, ASL_findgroups);
    if (n_obj && objtype[0]) sense = -1.0;
    int size = sphsetup(-1, n_obj > 0, m > 0, 1);
    IpoptProblem problem =
        CreateIpoptProblem(n, LUv, Uvx, m, LUrhs, Urhsx, nzc, size, 0, objective, rows, gradient, jacobian, hessian);
    if (!problem) return 1;
    char path[4096], message[200];
    snprintf(path, sizeof path, "%s.options", words[1]);
    write_options(path, words + 2);
    AddIpoptStrOption(problem, "option_file_name", path);
    SetIpoptProblemScaling(problem, *suffix("scaling_factor", ASL_Sufkind_obj, n_obj, 1.0),
                           suffix("scaling_factor", ASL_Sufkind_var, n, 1.0),
                           suffix("scaling_factor", ASL_Sufkind_con, m, 1.0));
    double *lower = suffix("ipopt_zL_in", ASL_Sufkind_var, n, 0.0), *upper = suffix("ipopt_zU_in", ASL_Sufkind_var, n, 0.0);
    for (int pass = 0, status = 0; pass < 2; pass++) { /* To Ipopt's signs, and back to AMPL's. */
        for (int k = 0; k < m; k++) y[k] *= -sense;
        for (int k = 0; k < n; k++) lower[k] *= sense, upper[k] *= -sense;
        if (!pass) status = IpoptSolve(problem, x, NULL, &value, y, lower, upper, NULL);
        while (endings[ending].status != status && endings[ending].code != 500) ending++;
        if (status <= -10 && status != -13) return remove(path), 1;
    }
    remove(path);
    suf_rput("ipopt_zL_out", ASL_Sufkind_var, lower), suf_rput("ipopt_zU_out", ASL_Sufkind_var, upper);
    solve_result_num = endings[ending].code, amplflag = 1;
    snprintf(message, sizeof message, " \nIpopt %s: %s", IPOPT_VERSION, endings[ending].words);
    write_sol(message, x, y, NULL);
    return 0;
}
